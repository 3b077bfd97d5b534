// The input buffer, behind a source that may do anything.
//
// A beat is lost if it is refused and then withdrawn or changed. Exactly those losses are flagged.
// With PACKETS, the beats from a loss to the next mark are dropped. All other beats that are taken
// come out, in order and unchanged: the solver picks any one, and we count the beats ahead of it.
// Macros: WIDTH (the mark is the top bit), PACKETS, LAG, ROOM, and GUARANTEED (the number of beats
// that always find room).

module spec (
  input clk, rst, inject, hold, pick,
  input i_valid, marks_ready,
  input [`WIDTH-1:0] i_payload
);
  wire i_ready, marks_valid, flagged;
  wire [`PACKETS:0] marks;
  wire mark = marks[0];
  wire [`WIDTH-2:0] beat;

  // The planted faults act whenever the solver likes.
  wire lose = `FAULT == "lose" && inject;
  wire change = `FAULT == "change" && inject;
  wire overflow = flagged && !(`FAULT == "hide" && inject);

  dut dut (
    .clk, .rst, .hold, .i_valid(i_valid && !lose), .i_ready, .i_payload(i_payload ^ change),
    .overflow(flagged), .marks_valid, .marks_ready, .marks_payload(marks), .beat
  );

  reg refused = 0, broken = 0, was_lost = 0, excused = 1, following = 0;
  reg [2:0] kept = 0, expected = 0;
  reg [`LAG-1:0] left = 0;
  reg [3*`WIDTH-1:0] words = 0;
  reg [`WIDTH-1:0] word = 0;
  reg [$clog2(`ROOM + 2)-1:0] held = 0, ahead = 0;
  reg [1:0] not_valid = 0;

  wire [`WIDTH-1:0] offered = words[`WIDTH-1:0];
  wire lost = refused && (!i_valid || i_payload != offered);
  wire taken = i_valid && i_ready;
  wire dropping = `PACKETS && (broken || lost) && !(taken && i_payload[`WIDTH-1]);
  wire enters = kept[2], leaves = marks_valid && marks_ready;
  wire picked_leaves = following && ahead == 0 && leaves;

  always @(posedge clk) begin
    {refused, broken, words} <= {i_valid && !i_ready, dropping, words[2*`WIDTH-1:0], i_payload};
    kept <= {kept, taken && !dropping};
    expected <= {expected, lost && (!broken || offered[`WIDTH-1])};
    held <= held + enters - leaves;
    excused <= hold || held >= `GUARANTEED;
    not_valid <= held != 0 && !marks_valid ? not_valid + 1 : 0;
    was_lost <= was_lost || lost && held >= `GUARANTEED;
    left <= {left, picked_leaves};
    if (following && leaves) {following, ahead} <= {ahead != 0, ahead - 1'b1};
    if (!following && !left && enters && pick)
      {following, ahead, word} <= {1'b1, held - leaves, words[2*`WIDTH +: `WIDTH]};
    if (rst) {refused, broken, kept, expected, held, not_valid, following, left, excused} <= 1;
  end

  always @* begin
    nothing_invented: assert (!marks_valid || held != 0);
    never_overfilled: assert (held <= `ROOM);
    every_beat_comes_out: assert (not_valid < 3);
    mark_unchanged: assert (!picked_leaves || mark == word[`WIDTH-1]);
    beat_unchanged: assert (!left[`LAG-1] || beat == word[`WIDTH-2:0]);
    ready_while_there_is_room: assert (i_ready || excused);
    exactly_the_losses_are_flagged: assert (overflow == expected[2]);

    kept_after_an_overflow: cover (was_lost && taken && !dropping);
    compared_after_an_overflow: cover (was_lost && left[`LAG-1] && word[0]);
    full_to_the_brim: cover (held == `ROOM);
  end
endmodule
