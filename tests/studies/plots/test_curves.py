"""What the figures of studies show, on made-up results whose every value is known."""

import io
import itertools
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_hex

from scfde import InputError, Plan, Results, Settings
from scfde.studies.ber import Record
from scfde.studies.plots.chart import comparable

MAIN = ("algorithm", "engine", "snr_db", "users", "train")


def study(semi=False, counted=True, apart=3.0, **given):
    """Each curve is `apart` dB worse than the one before. From 30 dB on there are no errors."""
    settings = Plan(train=500).to_dict() | Settings().to_dict()
    settings |= {"engine": "float", "snr_db": [0, 4, 8]}
    settings |= given
    swept = [name for name in given if name != "snr_db" and isinstance(given[name], list)]
    records = []
    for index, values in enumerate(itertools.product(*(settings[name] for name in swept))):
        row = settings | dict(zip(swept, values, strict=True))
        for snr_db in settings["snr_db"]:
            sinr_db = snr_db - apart * index
            ber = 0.1 * 10 ** (-sinr_db / 30) * (snr_db < 30) if counted else np.nan
            fields = {"ber": ber, "ber_low": ber / 2, "ber_high": 2 * ber or 1e-5}
            fields |= {"sinr_db": sinr_db if counted else np.nan, "bits": 1000 * counted}
            if semi:
                rate = 0.1 * 10 ** (-sinr_db / 30)
                fields |= {"semi_ber": rate, "semi_ber_low": rate / 3, "semi_ber_high": 3 * rate}
                fields["semi_sinr_db"] = sinr_db
            fields |= {name: row[name] for name in MAIN} | {"snr_db": snr_db}
            own = {name: row[name] for name in swept if name not in MAIN}
            extent = {"realizations": 5, "test": 10, "errors": int(ber > 0), "stopped": "test"}
            records.append(Record(**fields, **extent, swept=own, codes=(0, 1, 2)))
    return Results(settings, [*swept, "snr_db"], records)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def look(line):
    colour, sizes = line.get_color(), (line.get_linewidth(), line.get_markersize())
    return to_hex(colour), line.get_linestyle(), line.get_marker(), sizes


def test_colour_follows_the_algorithm_and_dashes_the_second_setting():
    figure = study(users=[1, 7], algorithm=["da-cg", "da-rls"]).plot(y="ber")
    drawn = dict(zip(legend(figure), map(look, figure.axes[0].lines), strict=False))
    assert list(drawn.values()) == list(map(look, figure.legends[0].legend_handles[:4]))
    assert drawn["DA-CG, 1 user"][0] == drawn["DA-CG, 7 users"][0] != drawn["DA-RLS, 1 user"][0]
    assert drawn["DA-CG, 1 user"][1] == drawn["DA-RLS, 1 user"][1] != drawn["DA-RLS, 7 users"][1]
    alone = study(algorithm="da-cg").plot(y="ber").axes[0].lines[0]
    assert look(alone)[0] == drawn["DA-CG, 1 user"][0]


def test_the_values_and_their_intervals_are_drawn_with_the_bars_behind():
    results = study()
    (axes,) = results.plot(y="ber").axes
    (line,), (bars,) = axes.lines, axes.collections
    assert line.get_xydata().tolist() == [[r.snr_db, r.ber] for r in results.records]
    limits = [[r.ber_low, r.ber_high] for r in results.records]
    assert [segment[:, 1].tolist() for segment in bars.get_segments()] == limits
    assert bars.get_zorder() < line.get_zorder()
    assert not results.plot(y="ber", intervals="none").axes[0].collections


@pytest.mark.parametrize("apart", [0, 3])
def test_only_a_curve_that_lies_under_another_is_wider(apart):
    lower, upper = study(engine=["float", "fixed"], apart=apart).plot(y="ber").axes[0].lines
    assert np.greater(look(lower)[3], look(upper)[3]).tolist() == [not apart] * 2


def test_the_legend_lists_what_is_drawn_and_no_more():
    semi = study(algorithm=["mmse", "da-rls"], semi=True, counted=False).plot()
    assert legend(semi) == ["MMSE", "DA-RLS", "95 % interval"]
    assert "semi-analytic" in semi.get_suptitle()
    assert list(map(look, semi.axes[0].lines)) == list(
        map(look, semi.legends[0].legend_handles[:2])
    )
    assert legend(study(semi=True).plot(intervals="none")) == ["counted", "semi-analytic"]
    bounded = study(snr_db=[0, 30]).plot(y="ber")
    assert legend(bounded) == ["95 % interval", "no errors: upper limit"]
    assert bounded.axes[0].lines[-1].get_xydata().tolist() == [[30, 1e-5]]


def test_many_curves_get_an_entry_for_each_value():
    many = study(algorithm=["mmse", "da-rls", "da-cg"], users=[1, 2, 3], track=[False, True])
    assert legend(many.plot(x="snr", y="sinr")) == [
        *("MMSE", "DA-RLS", "DA-CG", "1 user", "2 users", "3 users", "no tracking", "tracking")
    ]


def test_the_title_names_every_setting_off_its_default():
    figure = study(doppler_hz=2e3, track=True, engine="fixed", seed=4, channel="a$b$.mat").plot()
    assert figure.get_suptitle().replace("\n", "").split(", ") == [
        *("DA-RLS", r"a\$b\$.mat", "3 users", "500 training blocks", "5 draws", "fixed point"),
        *("tracking", "Doppler shift 2 kHz", "seed 4"),
    ]


def test_another_axis_and_a_selection():
    (axes,) = study(users=[7, 1, 3]).plot(x="users", y="sinr", only={"snr": 4}).axes
    assert axes.get_xlabel() == "number of users"
    assert axes.lines[0].get_xydata().tolist() == [[1, 1], [3, -2], [7, 4]]
    named = study(interferer_db=[None, 0], snr_db=[4]).plot()
    assert [tick.get_text() for tick in named.axes[0].get_xticklabels()] == ["none", "0"]


def test_the_required_snr_is_drawn_against_another_setting():
    shared = {"snr_low": 1, "snr_high": 9, "rate": "ber"}
    entries = [shared | {"users": users, "snr_db": snr} for users, snr in ((1, 5.5), (3, 6.5))]
    results = replace(study(users=[1, 3], target_ber=1e-3), required_snr=entries)
    (axes,) = results.plot(y="required-snr").axes
    assert axes.get_ylabel() == "Eb/N0 for a BER of 0.001 (dB)"
    assert axes.lines[0].get_xydata().tolist() == [[1, 5.5], [3, 6.5]]
    entries[1]["snr_high"] = None
    (axes,) = results.plot(y="required-snr").axes
    (closed,), (unbounded,) = (bars.get_segments() for bars in axes.collections)
    assert closed[1, 1] == 9 < axes.get_ylim()[1] < unbounded[1, 1]


def test_studies_with_the_same_settings_stay_apart():
    assert legend(study().plot(study(), y="sinr")) == ["study 1", "study 2"]


def test_a_column_holds_all_of_its_text_and_the_users_style_is_left_alone():
    before = dict(mpl.rcParams)
    long = study(algorithm=["da-cg-geared", "mmse"], update_interval=[1, 16], doppler_hz=50.0)
    figure = long.plot(width="column")
    figure.savefig(io.BytesIO(), format="png")
    box = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.5
    assert 0 <= box.x0 < box.x1 <= 3.5
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x": "userz"}, "did you mean 'users'"),
        ({"x": "time"}, "--learning"),
        ({"y": "per"}, "--packet-bits"),
        ({"y": "bre"}, "unknown quantity"),
        ({"y": "ber,distribution"}, "one at a time"),
        ({"only": {"snr_db": [4, 5]}}, "choose from 0, 4, 8"),
        ({"width": "85"}, "such as 85mm"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        study().plot(**options)


def test_only_studies_that_differ_in_one_or_two_settings_are_compared():
    studies = [
        study(),
        study(users=1, channel="awgn", track=True),
        study(engine="fixed", users=2),
        study(users=[1, 2, 3], snr_db=[4]),
        study(users=1, channel="awgn", track=True, algorithm="da-cg"),
    ]
    assert comparable([each.to_dict() for each in studies]) == [[0, 2], [1, 4]]


def test_a_long_label_stays_beside_its_panel():
    results = study(algorithm=["mmse", "da-rls"], baseline="AVeryLongNameOfADetector")
    records = [replace(r, gain_db=1.0, gain_low=0.5, gain_high=1.5) for r in results.records]
    figure = replace(results, records=records).plot(width="page")
    figure.draw_without_rendering()
    assert "AVeryLongName" in figure.axes[-1].get_ylabel()
    for axes in figure.axes:
        assert axes.yaxis.label.get_window_extent().height < 1.3 * axes.bbox.height


def test_a_setting_that_only_follows_the_algorithm_is_no_axis():
    rules = study(algorithm=["One", "Two", "Three"], snr_db=[10])
    steps = {"One": 0.1, "Two": 0.2, "Three": 0.4}
    records = [replace(r, swept={"mu": steps[r.algorithm]}) for r in rules.records]
    settings = rules.settings | {"mu": list(steps.values()), "snr_db": 10}
    figure = Results(settings, ["algorithm", "mu"], records).plot()
    assert figure.axes[0].get_xlabel() == "algorithm"
