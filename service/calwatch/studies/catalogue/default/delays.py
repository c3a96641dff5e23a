"""Changes that `method: combined` was tuned on, beside the paper's chart and ADWIN.

The paper's hospitals have a baseline of 200, a horizon of 400 and batches of 10. Their shifts take the
calibration slope to 0.2 or 0.5, and the high-risk one also lowers the log odds by 0.75. The ward has sizes of
1,000, 9,000 and 50, and log odds with a mean of -2.8. ADWIN has no alpha, so its delta was set for each on
simulations with no change. "Found" leaves out runs with a false alarm before the change, and with no change
it is the false-alarm rate. Times count untreated episodes.
"""

from calwatch.simulation.ward import GENERAL_WARD, calibrated, odds_times, slope_of
from calwatch.studies.paper.patients import paper_ward
from calwatch.studies.rivals import Setting, comparison

PAPER = {
    "Paper, big shift at 50": (50, slope_of(0.2, 0)),
    "Paper, small shift at 50": (50, slope_of(0.5, 0)),
    "Paper, no change": (400, calibrated),
}
OVER_TRUST = {"Paper, over-trust and a high-risk shift at 50": (50, lambda log_odds: 0.5 * log_odds - 0.75)}
WARD = {
    "Ward, odds doubled at 500": (500, odds_times(2)),
    "Ward, odds times 1.4 at 4,000": (4000, odds_times(1.4)),
    "Ward, odds doubled at 6,000": (6000, odds_times(2)),
    "Ward, odds halved at 6,000": (6000, odds_times(0.5)),
    "Ward, slope 0.4 at 6,000": (6000, slope_of(0.4, -2.8)),
    "Ward, no change": (9000, calibrated),
}
SETTINGS = (
    Setting(paper_ward(0.15), baseline=200, horizon=400, batch=10, changes=PAPER, repeats=3, adwin_delta=0.6),
    Setting(
        paper_ward(5), baseline=200, horizon=400, batch=10, changes=OVER_TRUST, repeats=3, adwin_delta=0.5
    ),
    Setting(GENERAL_WARD, baseline=1000, horizon=9000, batch=50, changes=WARD, repeats=1, adwin_delta=0.15),
)

STUDY = comparison("How soon does a period chart find a change?", 400, SETTINGS)
