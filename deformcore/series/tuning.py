"""The statistical choices of the series. `docs/series.md` has the model that they tune.

In a figure "a → b", a is measured with the choice and b without it. The command is
`python -m benchmarks.safeguards`, which uses the seeds that the choice was made on. The
published figures, from other seeds, are in `docs/validation.md`. A choice with no
figure is a convention, or part of the prior, and cannot be switched off. A level is a
significance level, and a margin is a difference of χ².
"""

# With this many epochs of its own, a point's series is long enough to show its noise,
# and an outlier in it can be told from a movement.
ENOUGH_EPOCHS = 8

# The prior of the noise. It follows what was seen on real networks, stations and GNSS.

# The chance that a site has no noise beyond the stated.
NO_NOISE = 0.2
# The logarithm of the extra noise's sigma is uniform up to this many stated sigmas.
USUAL_NOISE = 2.0
# Above that, its chance falls with this power. Of 10-sigma movements in 3 epochs with
# no references, 0% → 43% are called stable.
NOISE_FALL = 4.0
# The ratio of a site's largest sigma to its smallest, and the chance of each. With and
# without the middle one, 2.5% → 4.2% of an uneven still site's points are undecided.
SPREADS = {1.3: 0.6, 3.5: 0.15, 12.0: 0.25}
# The chance of each kind of noise, and the shares of the processes in its variance.
NOISE_KINDS = {
    "white": (0.45, {"WHITE": 0.92, "FLICKER": 0.08}),
    "quick": (0.1, {"QUICK": 0.9, "FLICKER": 0.1}),
    "wander": (0.15, {"WANDER": 0.9, "FLICKER": 0.1}),
    "daily": (0.05, {"WHITE": 0.05, "WEATHER": 0.15, "DAILY": 0.75, "FLICKER": 0.05}),
    "flicker": (0.1, {"FLICKER": 1.0}),
    "white and flicker": (0.1, {"WHITE": 0.5, "FLICKER": 0.5}),
    "weather and flicker": (0.05, {"WHITE": 0.2, "WEATHER": 0.45, "FLICKER": 0.35}),
}
# The share of the marks that are noisier than their site. A rough station has 1.6 → 2.1
# false events a month.
POOR_MARKS = 0.01

# The prior of the movement.

# The prior share of the points that move.
MOVING_SHARE = 0.1
# The weight of that prior, as a number of series. If the references get the objects'
# weight, 10% → 15% of uneven still sites confirm a movement.
REFERENCE_TRUST = 20.0
OBJECT_TRUST = 4.0
# The smallest movement, in sigmas of the noise. Under wander with no references, 0.6% →
# 3.5% of still points are undecided.
LEAST_MOVEMENT = 3.0
# The periods of a seasonal movement, in epochs of a campaign. Of 10-sigma seasonal
# movements, 0% → 83% are called stable.
SWINGS = (2, 4)

# What counts as evidence of noise.

# Object points with k epochs count for k² / this many series. Of 10-sigma movements in
# 5 epochs with no references, 94% → 85% are found, and 0% → 2% are called stable.
OBJECT_SAY = 3.0
# As evidence of a small noise, they count for up to this many series. Of a few 6-sigma
# movements with no references, 78% → 63% are found.
QUIET_SAY = 20.0
# A point can be stable only if its noise is at most this many sigmas times its epochs.
# The sigma is the reference points', or else the stated one.
SHOWN_IN_AN_EPOCH = 1.0
# An epoch with this many times a point's usual variance says nothing of its noise,
# since the likelihood gives all epochs one stated variance.
UNEVEN_EPOCH = 4.0
# The share of the posterior that is plausible. Of 6-sigma movements in 5 epochs,
# 93% → 85% are found.
PLAUSIBLE = 0.9
# Below this posterior, the stated precisions are refuted even in a first comparison.
REFUTED = 0.02
# A rough epoch's variance may be raised by up to ROUGHEST, if it has WITNESSES or more
# trusted reference points. A rough station has 1.6 → 2.0 false events a month.
ROUGHEST = 25.0
WITNESSES = 4
# For speed, the noise is estimated again only when the series has grown by
# 1 / RELEARN_GROWTH of its length, or by LONGEST_PAUSE epochs.
RELEARN_GROWTH = 8
LONGEST_PAUSE = 32
# The level at which an adjustment's variance factor differs from the pooled one, and
# the ratio to the median factor above which it is left out without that test.
HOMOGENEITY = 0.005
WILD = 10.0

# The test. These three divide the false-alarm rate over the epochs; see `point_levels`.

FIRST_SHARE = 0.3
SHARE_FALL = 1.5
STEEP_FALL_UNTIL = 16
# The shares of a point's level, in the order of `Shape`. The shapes overlap so much
# that the shares can add up to more than 1.
SHAPE_SHARES = (1, 1, 1, 1, 0.5)
# The level at which a point is no longer stable.
STABLE_LEVEL = 3e-4
# A report is kept while its statistic is above this share of the threshold, so that one
# near the threshold is not raised and dropped repeatedly.
KEEP = 0.5
# The level of the test for an outlier. Of marks with a faulty first epoch, 2% → 100%
# are called moved.
OUTLIER_LEVEL = 2e-4
# An outlier with this many times the critical χ² leaves a short series undecided. Of
# 10-sigma movements in 3 epochs with no references, 0% → 7.7% are called stable.
GROSS = 1.4
# The margin that a settlement needs if it is nearly over by the second epoch. Of marks
# with a faulty first epoch, 2% → 43% are called moved.
FAST_DECAY = 4.0
# The margin by which a confirmed movement beats a faulty first epoch. Of marks with
# one, 0% → 12% are confirmed; of 6-sigma movements in 5 epochs, 17% → 21%.
BASELINE_MARGIN = 9.0
# The margin that a late creep or an excursion needs, since it has one more free
# date. Of 20 steps, 19.5 → 19.3 are dated exactly.
LATE_CREEP = 4.0
# The epochs that a movement lasts on an automatic station before it is confirmed. A
# rough station has 1.6 → 1.8 false events a month.
PERSISTENCE = 3

# The datum.

# The critical χ² that the search for the stable set passes to `Noise.largest`. It is
# about a point's critical value at the verdicts' level.
SEARCH_CHI_SQUARE = 12.0
# With no stable set, a point is tested only if it has moved this many times as far as
# any datum point.
LEVERAGE = 4.0
# The sigmas of a shared scale in ppm, constant in mm and refraction k: those of any
# site, and those of a site where one has changed permanently.
ORDINARY_ERRORS = (5.0, 0.5, 1.0)
WIDE_ERRORS = (20.0, 3.0, 3.0)
# The levels at which a shared error scatters, and at which it has changed permanently.
SCATTER_LEVEL = 0.01
CHANGE_LEVEL = 0.002
# The sigma of a k that all epochs share. Uncorrected curvature is a k of 1.
LASTING_REFRACTION = 1.0

# The behaviour: what is expected of a reading, and what is reversible.

# A reading is foretold without this latest share of its series, and without PERSISTENCE
# epochs at least. Otherwise the fit would swallow the change that it is to show.
LAG = 0.125
# A fitted value is not given if its sigma is this many times the noise of one reading.
UNDETERMINED = 5.0

# The sensors.

# For speed, a series is tested when it has grown by this share of its length, or by
# SENSOR_PAUSE years. It is tested at once after a reading that is so far off its course
# as chance would bring in SURPRISE of those pauses.
SENSOR_GROWTH = 0.25
SENSOR_PAUSE = 0.25
SURPRISE = 0.25
# A sensor shows its own noise once ENOUGH_EPOCHS readings are left over, and this many
# more for each fitted term. With 1, a real pendulum was confirmed as moved in its
# fourth month.
READINGS_A_TERM = 3
# An octave counts if it has OCTAVE_PAIRS degrees of freedom, and for OCTAVE_SAY at
# most, so that the quick noise does not decide the slow.
OCTAVE_PAIRS = 3
OCTAVE_SAY = 30
# This many octaves beyond those are given as much noise as the last. Of 40 still
# sensors with terms and wandering noise, none confirms a movement; with 1 here, 3 do.
SLOWER_OCTAVES = 2

# The description of a movement that has been found. None of these changes a verdict.

# The sigmas from zero at which a displacement or a rate is clear.
CLEAR = 3.0
# The level at which a curve does not fit.
MISFIT_LEVEL = 0.002
# A movement is called a step or a creep if that leaves under this share of the misfit.
SIMPLE_SHAPE = 0.02
# The margin by which a slowing curve beats a line and a step.
SLOWING = 6.0
# A change of course is a new movement if it is this many times as fast as the last.
FASTER = 2.0
# If the cosine between a report's old and new direction is lower, it is dated again.
SAME_WAY = 0.5
# The margin by which an acceleration beats a kink. Of 12 points that do not speed up,
# 0.3 → 6.1 are ever reported as accelerating.
BETTER_THAN_A_KINK = 5.0
# A curve that does not fit still counts if a kink's χ² is this many times larger. Two
# points that speed up by metres are reported as accelerating in 35 → 22 epochs in all.
FAR_BETTER = 20.0
# The margin by which an added linear term refutes a pure inverse velocity. A failure on
# day 30, on top of a fast creep, is predicted for day 65 → 71.
NEEDS_A_LINE = 12.0
