"""The plot of `scfde channel`."""

import numpy as np
from matplotlib.figure import Figure

from scfde.model.link.channel_survey import ChannelSurvey
from scfde.studies.plots.style import COLOURS, literal, new_figure, styled

FLOOR_DB = -50


@styled
def channel_figure(survey: ChannelSurvey) -> Figure:
    """The first response, the mean power profile, and how the energy builds up with delay."""
    figure, (first, profile, energy) = new_figure(3, size=(12, 3.8))
    delays, share = survey.delays_ns, 100 * np.cumsum(survey.profile)
    first.plot(delays, np.abs(survey.response(0)), linewidth=0.8, drawstyle="steps-mid")
    first.set(title="First impulse response", ylabel="magnitude", ylim=(0, None))
    relative = np.maximum(survey.profile / survey.profile.max(), 1e-30)
    profile.plot(delays, 10 * np.log10(relative), linewidth=0.8)
    profile.set(title="Mean power profile", ylabel="relative power (dB)", ylim=(FLOOR_DB, 2))
    energy.plot(delays, share)
    energy.set(title="Mean energy so far", ylabel="share of the energy (%)", ylim=(0, 102))
    typical = np.median([row.mean_delay_ns + 5 * row.rms_delay_ns for row in survey.rows])
    end = 1.1 * max(float(typical), survey.prefix_ns, 1)
    for axes in (first, profile, energy):
        if len(delays) == 1:
            axes.lines[0].set_marker("o")
        axes.axvline(survey.prefix_ns, color=COLOURS[1], linestyle="--", label="end of the prefix")
        axes.set(xlabel="delay after the first arrival (ns)", xlim=(-end / 50, end))
    energy.legend(loc="lower right")
    name = literal(survey.settings.channel_name)
    figure.suptitle(f"{name}: {len(survey.rows)} realisations at 8 GHz", x=0.01, ha="left")
    return figure
