// The gearbox gives out, for every mark and in order, the M chips up to that mark, and says
// whether the frame had the right length. Marks may fall anywhere, and both sides may stall.
//
// The solver picks any one mark, and we count the blocks ahead of it. With DATA it also picks any
// one of the M chips up to that mark, which must come out unchanged in its row and lane.
// Macros: SIZE (N), LANES, CHIP (bits), FRAME (chips), ROWS (of the ring), QUEUE (marks),
// TO_QUEUE and LATENCY (clocks), and DATA.

module spec (
  input clk, rst, pick, pick_chip, strike,
  input chips_valid, last, blocks_ready,
  input [$clog2(`LANES)-1:0] lane, picked_lane,
  input [`LANES*`CHIP-1:0] chips, rubbish
);
  localparam M = `SIZE * `LANES, ROW = `LANES * `CHIP;
  localparam LANE_BITS = $clog2(`LANES), ROW_BITS = $clog2(`ROWS);
  localparam MARK_BITS = ROW_BITS + LANE_BITS + 1;
  wire chips_ready, blocks_valid, flag, rows_valid, ring_writing;
  wire [ROW-1:0] out, ring_word;
  wire [ROW_BITS-1:0] write_row;
  reg [ROW_BITS-1:0] next_row = 0;
  // The solver also picks the row of the ring that holds the chip; the others hold rubbish.
  (* anyconst *) wire [ROW_BITS-1:0] chip_row;

  // The planted faults: a beat lost, a beat taken twice, a wrong chip, a mark lost.
  reg echo = 0;
  reg [ROW-1:0] previous = 0;
  wire push = chips_valid && chips_ready, mark = push && last;
  always @(posedge clk) {echo, previous} <= {push && !last, chips};
  wire lose = `FAULT == "lose" && strike && !last;
  wire again = `FAULT == "repeat" && strike && echo && !chips_valid;
  wire unmark = `FAULT == "unmark" && strike;
  wire [ROW-1:0] row = out ^ (`FAULT == "change" && strike);

  dut dut (
    .clk, .rst, .chips_valid(chips_valid && !lose || again), .chips_ready,
    .chips_payload({lane, last && !unmark && !again, again ? previous : chips}),
    .blocks_valid, .blocks_ready, .blocks_payload(flag), .rows_valid, .rows_payload(out),
    .ring_row(chip_row), .rubbish, .ring_word, .ring_writing, .write_row
  );

  // Frames: `run` counts the beats since the last marked one, which had `spare` chips to spare.
  reg [3:0] run = 0;
  reg [LANE_BITS-1:0] spare = 0;
  wire [7:0] length = run * `LANES + lane + 1;
  wire whole = length == `FRAME || spare + length == `FRAME;

  // Blocks: `starts` delays each take until its rows, and `chosen` the picked block's.
  wire take = blocks_valid && blocks_ready;
  reg [2:0] owed = 0, ahead = 0, silent = 0, shut = 0;
  reg [`LATENCY+`SIZE-1:1] starts = 0, chosen = 0;
  reg following = 0, marked = 0, right_length = 0;
  wire turn = following && ahead == 0;

  // The picked chip: `age` beats have come after its own, and it is at `place` in its block.
  reg noted = 0;
  reg [`CHIP-1:0] chip = 0;
  reg [LANE_BITS-1:0] chip_lane = 0;
  reg [ROW_BITS-1:0] age = 0;
  reg [$clog2(M)-1:0] place = 0;
  reg [ROW_BITS+LANE_BITS-1:0] start = 0;
  wire note = push && pick_chip && next_row == chip_row && !noted && !marked;
  wire [7:0] distance = note ? lane - picked_lane : (age + 1) * `LANES + lane - chip_lane;
  wire choose = mark && pick && !marked && (!`DATA || (note || noted) && distance < M);
  wire due = chosen[`LATENCY +: `SIZE] >> (place >> LANE_BITS);
  wire [`CHIP-1:0] given = row >> place[LANE_BITS-1:0] * `CHIP;

  always @(posedge clk) begin
    if (push) begin
      next_row <= next_row + 1;
      run <= run + (run != 15);
      if (last) {run, spare} <= {4'd0, ~lane};
      age <= age + 1;
    end
    // A chip is of no more interest when no mark has claimed it in time, or when it has left.
    if (push && !marked && !choose && age == `SIZE - 1 || due) noted <= 0;
    if (note) begin
      {noted, chip_lane, age} <= {1'b1, picked_lane, {ROW_BITS{1'b0}}};
      chip <= chips >> picked_lane * `CHIP;
    end
    owed <= owed + mark - take;
    silent <= owed != 0 && !blocks_valid ? silent + 1 : 0;
    shut <= owed == 0 && starts == 0 && !chips_ready ? shut + 1 : 0;
    starts <= {starts, take};
    chosen <= {chosen, take && turn};
    if (following && take) {following, ahead} <= {ahead != 0, ahead - 1'b1};
    if (choose) begin
      {following, marked, ahead} <= {2'b11, owed - take};
      start <= {next_row, lane} + 1 - M;
      {right_length, place} <= {whole, ~distance[$clog2(M)-1:0]};
    end
    if (rst) {next_row, run, spare, owed, silent, shut, starts, chosen, following, marked, noted} <= 0;
  end

  always @* begin
    a_take_in_n_clocks: assume (!blocks_ready || starts[1 +: `SIZE-1] == 0);
    if (`DATA) begin
      in_place_and_unchanged: assert (!due || given == chip);
      realigned: cover (due && chip != 0 && place[LANE_BITS-1:0] != chip_lane);
    end else begin
      no_block_invented: assert (!blocks_valid || owed != 0);
      every_mark_is_offered: assert (silent < 7 && owed < 7);
      room_is_offered: assert (shut < 7);
      n_rows_for_each_take: assert (rows_valid == |starts[`LATENCY +: `SIZE]);
      length_is_judged: assert (!(turn && blocks_valid) || flag == !right_length);
      whole_frame: cover (turn && take && right_length);
      wrong_frame: cover (turn && take && !right_length);
      input_stalled: cover (owed != 0 && !chips_ready);
    end
  end

  // The rest is left out when a fault is planted, so that only the claims above can catch it.

  // Facts that the proof of the blocks establishes and the proof of the chips takes as given.
  // `since` counts the beats after the picked mark.
  reg [ROW_BITS-1:0] since = 0;
  always @(posedge clk) since <= marked ? since + push : 0;
  wire [ROW_BITS-1:0] written = write_row + ring_writing;
  wire ring_is_filled_in_order = written == next_row;
  wire ring_is_not_overrun = !(following || chosen != 0) || since < `ROWS - `SIZE - 2;
  wire facts = ring_is_filled_in_order && ring_is_not_overrun && owed < 7;
  if (`FAULT == "") always @* begin
    if (`DATA) given_facts: assume (facts);
    else the_facts: assert (facts);
  end

  // Lemmas that make the claim about the chips inductive. They are proved with it.
  (* hierconn *) wire [`QUEUE*MARK_BITS-1:0] \dut.gearbox.marks.queue.contents ;
  (* hierconn *) wire [7:0] \dut.gearbox.marks.queue.count ;
  wire [7:0] queued = \dut.gearbox.marks.queue.count ;
  wire [ROW_BITS+LANE_BITS-1:0] queued_start = \dut.gearbox.marks.queue.contents >> ahead * MARK_BITS;
  reg [`TO_QUEUE-1:0] on_the_way = 0;
  always @(posedge clk) on_the_way <= rst ? 0 : {on_the_way, mark};
  wire [ROW_BITS+LANE_BITS-1:0] address = start + place;
  wire [ROW_BITS-1:0] after_chip = chip_row + age + 1, before_mark = age - since;
  wire [`CHIP-1:0] kept = ring_word >> chip_lane * `CHIP;
  if (`DATA && `FAULT == "") always @* begin
    marks_are_queued: assert (queued + $countones(on_the_way) == owed);
    if (following) begin
      the_block_waits: assert (marked && noted && ahead < owed && chosen == 0);
      its_start_is_queued: assert (ahead >= queued || queued_start == start);
    end
    if (noted) begin
      rows_are_counted: assert (after_chip == next_row);
      the_chip_is_kept: assert (age == 0 && ring_writing || kept == chip);
      if (marked) the_block_holds_the_chip: assert (
        (following || chosen != 0) && before_mark <= `SIZE && address == {chip_row, chip_lane}
      );
      else the_chip_is_recent: assert (age < `SIZE);
    end
  end
endmodule
