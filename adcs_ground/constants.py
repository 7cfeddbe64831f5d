"""The numbers of the equations in docs/model.md, solver.md and uncertainty.md, in SI units and radians.

Each has a note that begins with the ground on which it stands:

Derived      It follows from a stated probability or tolerance.
Source       It is a published figure, or typical of the hardware's data sheets.
Prior        It is the usual size of an error, by engineering judgement. The fit moves away from it as far as
             the data demand, so it matters only where they say little.
Simulation   It was chosen on simulated missions. `python -m benchmarks.ablation` measures what the larger
             of these parts buy on other missions.
Numerical    It steers the iteration or bounds the work, and does not move the optimum.
"""

from math import pi

DEGREE, ARCSECOND, NANOTESLA = pi / 180, pi / 648_000, 1e-9

# The field model, the orbit and the clock: equations (11), (21) and (37).

FIELD_ERROR_T = 50 * NANOTESLA
"""Prior: what IGRF leaves out in low orbit on a quiet day, which is crustal and external fields of tens of
nT (Lowes, "The International Geomagnetic Reference Field: a health warning")."""
FIELD_ERROR_MOST_T = 600 * NANOTESLA
"""Source: the ring current of the greatest storms (Dst was −589 nT in March 1989)."""
FIELD_ERROR_LEAST_T = 25 * NANOTESLA
"""Prior: half of the usual error. A lone magnetometer cannot show that the error is smaller."""
FIELD_ERROR_TIME_S = 300.0
"""Prior: a low orbit crosses the shortest wavelength of IGRF's degree 13, 3,000 km, in 400 s. The crustal
field that IGRF leaves out is shorter."""
RING_CURRENT_T = 30 * NANOTESLA
"""Prior: the magnetosphere's field, which is nearly uniform over a low orbit, on a quiet or unsettled day."""
RING_CURRENT_MOST_T = 100 * NANOTESLA
"""Source: an intense storm begins at this Dst. A wider prior would let the term mimic a magnetometer's
gain."""
AURORAL_ERROR_T = 150 * NANOTESLA
"""Prior: field-aligned currents give a few hundred nT across the field (Iijima and Potemra 1976)."""
AURORAL_TIME_S = 100.0
"""Derived: a low orbit crosses a sheet of those currents, some 6° of latitude wide, in this time."""
AURORAL_LATITUDES = (48 * DEGREE, 62 * DEGREE)
"""Prior: the disturbance rises between these invariant latitudes, the oval's edge in storm and in quiet."""
ALONG_TRACK_MOST = 3.0
"""Prior: the largest factor on the orbit's own sigma. A larger error is put down to the clock."""
SHIFTED_SIGMA_S = 3.0
"""Prior: the most that is left of an along-track error once a shift of the orbit has been measured."""
LINEAR_SHIFT_S = 3.0
"""Derived: beyond this shift the references are made anew. A linear model of a shift of the orbit also turns
the Earth, which in this time moves the field by 1.4 km, or 10 nT."""
CLOCK_OFFSET_S = 10.0
"""Prior: half of `LEAST_SHIFT_S`, from which the diagnosis finds the error instead."""
CLOCK_DRIFT = 1e-4
"""Source: the 100 ppm tolerance of an uncompensated crystal."""
CLOCK_ALARM = 18.4
"""Derived: χ² with two degrees of freedom exceeds this once in 10,000."""
CLOCK_DOUBT = 6.0
"""Derived: and this once in 20. The shift is then fitted, though it is neither reported nor taken for the
clock's."""
SHADOW_HEIGHTS_M = (30e3, 7e3)
"""Prior: the errors in the height of the shadow's edge that all edges share (the air's refraction and
extinction), and that each has by itself (one scale height of the air)."""

# Every sensor: equations (17), (19) and (20).

ALIGNMENT_RAD = 1.5 * DEGREE
"""Prior: a part that was bolted on and never surveyed, about each axis."""
DELAY_S = 0.5
"""Prior: half a cycle of a 1 Hz sampling loop."""
DELAY_WIDEST_S = 2.0
"""Prior: the time that a slow bus takes to read all the sensors, one after the other."""
TAG_ERROR_S, TAG_ERROR_TIME_S = 12**-0.5, 1e-3
"""Derived: the scatter of a time that is cut or rounded to the second. Each epoch has an error of its own."""
CUT_TAG_S = 0.5
"""Derived: tags that are cut to the second are this early on average. Nothing shows whether they were."""
ALIGNMENT_STEP, INERTIA_STEP = 5 * DEGREE, 0.2
"""Prior: the turn of a sensor, and the relative change of the inertia, when a boom or a wing opens."""
FLAW_WIDEST = 10.0
"""Prior: the multiple of its usual size that an error can reach. It bounds the dipole's prior, a cell's drift
of gain and its first dark offset, and sizes a step in a magnetometer's bias."""
AGEING = 0.03
"""Prior: the share of a term's prior by which it may change between one run and the next."""
STORED_SIGMA_FACTOR = 2.0
"""Prior: on an earlier calibration's sigmas, since errors that the two runs share would count twice."""
NOISE_RANGE = (1e-5, 3.0)
"""Numerical: the bounds of a first estimate of the noise, in units of the sensor's usual noise."""
WHITE_SHARE = 0.93
"""Simulation: two estimates of a white noise from differences agree within this ratio, which is about their
error for `DIAGNOSIS_SAMPLES`. That share of the smaller is then a floor for the fitted noise."""
SPARSE_S = 10.0
"""Derived: samples that are further apart do not resolve a small spacecraft's slew, which takes about a
minute. A jump between two of them is then no sign of a fault."""

# Magnetometers: equations (9), (10) and (12).

MAGNETOMETER_NOISE_T = 500 * NANOTESLA
"""Source: a magnetoresistive part. It serves only until the readings have shown their own noise."""
MAGNETOMETER_BIAS_T = 20e-6
"""Prior: a magnetometer inside a small spacecraft can have a bias as large as the Earth's field."""
MAGNETOMETER_STRETCH = 0.05
"""Source: the gain tolerance of such parts. Soft iron adds errors of the same size."""
MAGNETOMETER_DRIFT_T = 300 * NANOTESLA
"""Prior: some tens of nT for each kelvin, over an orbit's swing of temperature."""
MAGNETOMETER_STRETCH_DRIFT = 0.005
"""Prior: 0.05% for each kelvin, over the same swing."""
MAGNETOMETER_DRIFT_TIME_S = 5000.0
"""Derived: the temperature follows the orbit, so this is about one period."""
MAGNETOMETER_BIAS_PER_DEGREE_T = 300 * NANOTESLA
"""Prior: wide enough for a part with no compensation of temperature."""
MAGNETOMETER_FLOOR = 0.8
"""Simulation: the fitted noise stays above this share of what the field's strength shows, unless stray
fields are fitted."""
WOBBLE_RATIO = 1.2
"""Prior: the noises of a sensor's axes differ by up to a tenth, so their variances differ by this ratio."""
STRAY_FIELD_T = 500 * NANOTESLA
"""Derived: at a source's largest current. A wire with 0.25 A makes this field at 10 cm."""
STEP_WINDOW = 5
"""Numerical: the shortest median that ignores two neighbouring spikes."""
STEP_SIGMAS = 7.0
"""Derived: a step in the bias must stand out by this much. Gaussian noise does so once in 10¹⁰ samples, and
the margin is for real noise's heavier tails."""
LEAST_STEP_T = 200 * NANOTESLA
"""Prior: a smaller step is within `MAGNETOMETER_DRIFT_T`, and is left to the drift."""

# Gyros: equation (13). The figures are those of a MEMS part. Drift and stretch shrink with a gyro's noise.

GYRO_NOISE = 0.1 * DEGREE
"""Source: one sample of a consumer part. It serves only until the readings have shown their own noise."""
MEMS_NOISE_DENSITY = 0.005 * DEGREE
"""Source: an angle random walk of 0.3°/√h, in rad/√s."""
GYRO_BIAS = 2 * DEGREE
"""Source: the zero-rate offset of an uncalibrated part, in rad/s."""
GYRO_STRETCH = 0.02
"""Source: its scale and cross-axis errors."""
GYRO_DRIFT = 0.03 * DEGREE
"""Prior: the wander of its bias, mostly with temperature, in rad/s."""
GYRO_DRIFT_TIME_S = 10_000.0
"""Prior: two orbits, so that the bias is nearly a random walk within one."""
GYRO_ROUGHEST = 2.0
"""Simulation: the largest drift that is estimated from the bias's changes between epochs, in multiples of
`GYRO_DRIFT`. A larger one is slow, and shows in its amplitude. Without this bound the bias takes up another
sensor's errors."""
GYRO_BIAS_PER_DEGREE = 0.05 * DEGREE
"""Source: the largest coefficient of temperature in consumer parts, in rad/s for each kelvin."""
GYRO_DELAY_S = 2.0
"""Prior: the largest sigma of a gyro's undeclared lag. Below this it is half of the sampling period."""
BEST_GYRO_CLASS = 0.002
"""Derived: a fibre-optic gyro's 0.0006°/√h over `MEMS_NOISE_DENSITY`."""

# Star trackers: equation (18).

TRACKER_NOISE = 0.02 * DEGREE
"""Source: a CubeSat tracker about its boresight. It serves only until the readings have shown their own."""
TRACKER_DRIFT = 20 * ARCSECOND
"""Prior: the bending of a bracket with temperature."""
TRACKER_DRIFT_TIME_S = 2000.0
"""Derived: the length of an eclipse in low orbit."""

# Solar cells: equations (14) to (16). Light is a share of full sunlight.

CELL_NOISE = 0.03
"""Prior: a panel's current as housekeeping. The noise is fitted, but this also bounds the noise in the survey
of shadows, and the level at which readings can have a floor."""
CELL_GAIN = 0.07
"""Prior: the spread among cells, their covers and their amplifiers."""
CELL_GAIN_DRIFT = 0.02
"""Prior: some 0.05% for each kelvin, over a panel's swing of 40 K. It is also the prior of the warming."""
CELL_GAIN_TIME_S = 1500.0
"""Prior: a panel warms and cools in about a quarter of an orbit."""
CELL_WARMING_TIMES_S = (100.0, 400.0, 1600.0)
"""Prior: the thermal time constants that are tried, from a thin deployed wing to a panel on the structure."""
CELL_COMMON_GAIN = 0.05
"""Prior: throttling. Its size is fitted along the arc, so a full battery can take far more."""
DEEPEST_THROTTLING = 0.2
"""Prior: the least share of their current that lit panels are taken to give."""
CELL_NORMAL_RAD = ALIGNMENT_RAD
"""Prior: each cell is mounted by itself."""
CELL_DARK = 0.005
"""Prior: an amplifier's offset, which is about one count of an 8-bit converter."""
CELL_RESPONSE = 0.1
"""Prior: each shape of the response curve. A cover glass reflects about a tenth more at 65° (Fresnel). It is
also the most by which the curve may exceed the cosine law."""
CELL_RESPONSE_POWERS = (1, 2, 4, 8, 16)
"""Numerical: each shape lies twice as near to the edge of the view as the one before it. The last is
half as large 2.5° from the edge, which the Kelly cosine of a silicon cell needs."""
CELL_RESPONSE_CHECKS = 5
"""Numerical: at so many incidences, the response is held between zero and a little over the cosine law."""
BOUND_SIGMA, BOUND_ITERATIONS = 0.01, 5
"""Numerical: the sigma of the cost beyond those bounds, and the limit of the search for those that are
passed."""
CELL_FLAW_WIDEST = 4.0
"""Simulation: `FLAW_WIDEST` for cells. With wider priors their flaws can mimic a wrong attitude."""
CELL_EDGE_MARGIN = 5 * DEGREE
"""Derived: readings this near a narrow view's edge are left out. It is about three `CELL_NORMAL_RAD`."""
CELL_NARROWEST_VIEW = 30 * DEGREE
"""Prior: no coarse Sun sensor has a narrower half-angle."""
SHADOW_PATCH = 4 * DEGREE
"""Derived: the grain of the shadow map, twice the largest sigma of a good attitude."""
SHADOW_DEPTH = 0.1
"""Prior: the least loss of light that is a shadow, and not an error of gain."""
SHADOW_SIGMAS = 3.0
"""Derived: noise gives so large a loss once in 740 readings."""
SHADOW_SHARE = 0.25
"""Simulation: a patch is a shadow's core if this share of its readings are that low."""
SHADOW_FRINGE = CELL_GAIN_DRIFT
"""Derived: a shadow reaches as far as the loss exceeds what the gain's drift explains."""
SHADOW_ODDS = 0.5
"""Simulation: the acquisition filter's allowance for a low reading that may be a shadow."""
TOO_BRIGHT = 3 * CELL_GAIN + 3 * CELL_NOISE
"""Derived: a reading that exceeds the cosine law by this much is compared, even in a shadow or at an edge."""
SUNLIT_SHARE = 0.2
"""Prior: the least light that counts as sunrise. Earthshine is fainter than this near the shadow's edge."""
LEAST_CLIPPED_WEIGHT = 0.05
"""Derived: a reading at the floor has less weight than this when it is predicted 2.45 sigmas below the
floor. It is then left out, or it would count as a perfect fit in the estimate of the noise."""
CLOUD = 0.3
"""Prior: the relative change of the albedo in view, between sea (about 0.1) and cloud (0.6 or more)."""
CLOUD_TIME_S = 400.0
"""Derived: a low orbit crosses the 3,000 km of ground that give most of the earthshine in this time."""
CLOUD_TILT = CLOUD / 3
"""Prior: the unevenness of the albedo across that ground."""
CLOUD_TILT_TIME_S = CLOUD_TIME_S / 2
"""Derived: those patterns are half as wide."""
GRAZING_ERROR = CLOUD_TILT * 0.1
"""Derived: uneven cloud changes a side face's earthshine, about a tenth of full sunlight, by this much. At
grazing incidence that is the same as a turn of the Sun by this angle."""
DARK_STRIDE = 8
"""Numerical: one dark reading in so many is enough to fit the dark offset."""

# The body and its motion: equations (2) to (7).

FASTEST_RATE = 20.0
"""Prior: in rad/s. No spacecraft spins faster, so an estimator that finds more has diverged."""
INERTIA_RATIO = 0.03
"""Prior: the error of each moment's ratio in a design model."""
FITTED_INERTIA_RATIO = 0.1
"""Prior: the same, for a shape that was guessed from the motion."""
INERTIA_SCALE = 0.05
"""Prior: the error of the inertia's size in a design model."""
LEAST_MOMENT = 0.1
"""Prior: the least moment over the mean one. A 3U CubeSat has about 0.25."""
DIPOLE_AM2, DIPOLE_INERTIA = 0.05, 0.03
"""Prior: the residual dipole of a CubeSat whose inertia has this trace, in kg m². It grows with the mass, as
in NASA SP-8018."""
STATED_DIPOLE = 0.1
"""Source: the relative tolerance of a permanent magnet."""
TORQUE_TIME_S = 300.0
"""Prior: the time over which the torques of air, light and eddy currents change on a slow body."""
SMOOTH_TORQUE_RATIO, MOST_SMOOTH_RATIO = 0.03, 30.0
"""Prior: the usual and the largest root of the smooth torque's density over the white torque's, in 1/s."""
START_SIGMAS = (1.5, 1.0)
"""Numerical: the prior of an arc's first attitude and rate. It says nothing, but keeps the matrix regular."""
USUAL_ACCELERATION = 1e-7
"""Prior: in rad²/s³. The rate of a controlled spacecraft wanders by 0.2°/s in 100 s."""
SLOW_SPIN = 0.08
"""Simulation: the rate, in rad/s, at which the noise begins to tell the spin axis from the others. It does so
fully at twice this rate."""
UNSEEN_TORQUE = 4.0
"""Simulation: a factor on the process noise of a driven body with no gyro, since a torque about a lone
measured direction is never seen. `mekf` puts it on the covariance instead."""
MOMENTUM_WANDER = DEGREE
"""Prior: the turn of a spinner's angular momentum in an hour."""
UNEXPLAINED_MOTION = 0.25
"""Simulation: a guessed inertia must leave no more than this share of the changes of rate unexplained."""
WORTH_A_BODY = 0.7
"""Simulation: the same for an inertia that is guessed from a fit, and that the evidence then judges. It must
explain half of the variance."""
MAGNET_FACTOR = 3.0
"""Derived: a dipole of so many sigmas of the residual dipole's prior is a magnet."""
FREE_FLIGHT = 1e-10
"""Prior: the torque noise, in rad²/s³, below which nothing drives a body. Its rate then wanders by 0.006°/s
in 100 s."""

# The robust loss and the variance components: equations (23) and (29) to (31).

ROBUST_KNEE = 3.5
"""Derived: Gaussian noise passes this many sigmas once in 2,000, so sound data lose almost no weight."""
REJECTED_SIGMAS = 4.5
"""Derived: the weight here is 0.37, and Gaussian noise gets so far once in 150,000."""
MOST_REJECTED = 0.4
"""Derived: an arc that rejects more fails. A robust fit breaks down at a half."""
MISFIT_WINDOW = 200
"""Derived: the epochs over which that share is counted. They give it to within 0.035."""
POOR_SHARE = 3 * 0.05
"""Derived: a sensor fits poorly if three times `FEW_OUTLIERS` of its readings are rejected."""
FEW_OUTLIERS = 0.05
"""Prior: the share of readings that spikes may spoil in otherwise sound data."""
LEAST_COUNT = 4
"""Derived: the fewest readings that make a pattern. At 5% each, four spikes coincide once in 160,000."""
LEAST_SAMPLES = 30
"""Derived: so many samples give a sigma to 13%."""
FREEDOM_PER_BIN = 12.0
"""Derived: a pool is three such bins, which gives a sigma to 12%."""
KICK = 9.0
"""Derived: three sigmas, squared. A single step of the noise beyond this gets a variance of its own."""
LEAST_KICK_FREEDOM = 0.01
"""Numerical: with less freedom, a step's normalised square is a ratio of two rounding errors."""
NOISY_ARC = 1.5
"""Derived: an arc's own noise is used beyond this ratio, which is four sigmas for `LEAST_SAMPLES`."""
NOISE_MEMORY = 3
"""Numerical: the previous estimate of a noise counts as so many readings."""
DRIFT_SMOOTHNESS = 1.15
"""Simulation: on a drift's squares. Real drifts are smoother than a Gauss-Markov process, which therefore
comes out too small."""
BOUNDED_SHARE = 0.2
"""Simulation: a flaw may be dropped only if the data bound it below this share of its usual size. A flaw of
half its usual size can still be most of the attitude's error."""
TERM_EVIDENCE = 6.0
"""Source: twice the log of a Bayes factor that is "strong" evidence (Kass and Raftery 1995)."""

# The iteration and the stopping rule: equation (32).

SETTLED_TURN = 0.5
"""Derived: an error of so many sigmas adds 4% to the rms error."""
SETTLED_SIGMA = 0.1
"""Derived: the relative change of a sigma that no user would notice."""
SETTLED_NOISE = 0.24
"""Derived: the same for the log of the process noise's variance, with which a sigma grows by under half."""
SETTLED_SHARE = 0.9
"""Numerical: the share of the epochs that must have settled. The published sigma covers the rest's step."""
UNSETTLED_SIGMAS, NEGLIGIBLE_TURN = 3.0, 0.02 * DEGREE
"""Derived: an arc fails if its last step is still beyond so many sigmas, each widened by this angle."""
LARGEST_TURN = 0.5
"""Derived: the longest step. The sine of this angle departs from the angle by 4%."""
LINEAR_TURN = 0.03
"""Derived: below this step, the second-order error is under 0.03°. It also bounds the turn from a pulse's
tag to its predicted time."""
LARGEST_STEP = 3.0
"""Numerical: the longest step of a non-linear constant, in sigmas of its widest prior."""
TRUSTED_SHARE = 0.99
"""Numerical: the share of an arc's epochs whose turns must be within `LARGEST_TURN`."""
SOLVE_ITERATIONS, WATCHDOG_STEPS, RADIUS_SHRINKAGE = 8, 4, 0.25
"""Numerical: the steps of one solve; the further steps from a point that was not taken; and the factor on the
trust region if none of those is taken either."""
LEAST_WEIGHT = 1e-8
"""Numerical: a reading of this weight is 350 sigmas out. It is left out of the sweeps."""
SCREEN_WINDOW = 15
"""Derived: the samples among which a spike must stand out. At 5% of spikes, their median is sound."""
STRIDE_BY_RATIO = (0.4, 0.8), (2, 1)
STRIDE_BY_UPDATES = (3, 7, 15), (1.5, 1.2, 0.6)
"""Numerical: the two factors of a profile's stride, each as a piecewise linear function."""
LARGEST_VARIANCE_CHANGE = 30.0
"""Numerical: the largest factor on a variance in one iteration."""
STRIDE_GROWTH, LONGEST_STRIDE = 2.0, 8.0
"""Numerical: the over-relaxation of a variance that keeps moving one way."""
PRIOR_UPDATES = 5
"""Numerical: of the priors' factors in each round. They need no sweep over the epochs."""
LEARNING_ROUNDS = 12
"""Numerical: the limit of a fit that only starts another."""
MOST_STALLS = 2
"""Numerical: a fit ends after so many solves in a row that do not converge."""
MOST_PROPOSALS = 4
"""Numerical: the most proposals that are fitted for one stretch."""
HYPOTHESIS_ROUNDS, SEARCH_ROUNDS = 8, 5
"""Numerical: the rounds of the fit of one proposal, and how often proposals are made."""
INERTIA_ITERATIONS = 8
"""Numerical: of the first guess at an inertia that was not given."""
COARSE_EPOCHS, COARSE_STEP_S, COARSE_TURN, COARSE_SHARE = 600, 20.0, 1.0, 0.6
"""Numerical: a thinned copy keeps at least so many epochs, at most this time and this turn apart. It is made
only if it has no more than this share of the epochs."""
COARSE_WANDER = 0.007
"""Numerical: nor may the process noise turn the attitude by more than this between two of its epochs."""
WINDOW_S, WINDOW_EPOCHS = 86_400.0, 80_000
"""Numerical: longer data are fitted in windows of at least this time and these epochs. A fit takes about
4 kB for each epoch, and a day has enough orbits for the calibration."""
WINDOW_OVERLAP_S = 1800.0
"""Derived: a window's fit reaches so far into its neighbours. That is most of an eclipse in low orbit."""
FIRST_ACCELERATIONS = (1e-7, 1e-5)
"""Numerical: the range of the first torque noise, in rad²/s³, when the filter had another model."""
FIRST_NUTATION, FIRST_WANDER = 1e-5, 3e-8
"""Numerical: the first noise across the spin axis, times the rate cubed; and of its wander, in rad²/s."""
FIRST_CORRELATION = 30.0
"""Numerical: on the variance of solar cells in the first iteration, before their flaws have been fitted."""
FIRST_NOISE = 0.2
"""Numerical: the least first noise of solar cells, as a share of the acquisition filter's."""
FIRST_DENSITY_SHARE = 0.1
"""Numerical: the first torque noise, as a share of the filter's. The filter's levels are three decades
apart."""
ROUGHEST_START = 10.0
"""Numerical: the first weights allow a stretch's residuals to be so many times those of the quiet ones."""

# Hypotheses and integrity: equations (33) to (39).

EQUALLY_GOOD = 14.0
"""Derived: −2 log of odds of 1 in 1,000."""
DISTINCT_SIGMAS, DISTINCT_ANGLE = 2.5, 3 * DEGREE
"""Simulation: two solutions differ if they are beyond both bounds apart, at `LEAST_COUNT` epochs."""
WRONG_BASIN = 20 * DEGREE
"""Numerical: a stretch is tried both ways if two hypotheses are this far apart in it."""
WEAK_SIGMA = 3 * DEGREE
"""Numerical: a stretch whose sigma exceeds this, and peaks at twice this, is tried the other ways round."""
BURST, QUIET_QUANTILE = 30.0, 0.25
"""Numerical: so is a stretch whose torque noise is this many times that quantile of the arc's."""
STRETCH_MARGIN_S = 300.0
"""Numerical: the data on each side that hold a stretch while it is tried."""
SIMPLE_SIGMA = 5 * DEGREE
"""Derived: a solution from few sensors is safe if three of its sigmas are within `NONLINEAR_SIGMA`. It bounds
the first fit to the simple sensors, and any arc in which one direction is measured."""
LINEAR_SIGMA = 10 * DEGREE
"""Derived: three such sigmas are `LARGEST_TURN`, so a linear test can still be believed."""
NONLINEAR_SIGMA = 15 * DEGREE
"""Simulation: a formal variance is doubled at this sigma, and grows quickly beyond it."""
NONLINEAR_FIELD_SIGMA = NONLINEAR_SIGMA / 2
"""Simulation: the same with a magnetometer. The field turns fast enough that a false turn about it soon fits
as well as the true one."""
UNOBSERVABLE_SIGMA = 45 * DEGREE
"""Derived: four such sigmas are half a turn, so nothing is known."""
FIELD_TURN = 0.003
"""Derived: the fastest that the field turns in space, in rad/s, which is three times a low orbit's rate."""
SLEW = LEAST_MOMENT**-0.5
"""Derived: a free body keeps its energy, so its rate varies by about the root of its moments' ratio at
most."""
UNSEEN_SPIN = 10.0
"""Derived: a spin is taken to be about the field if it is this many times the rate across the field. The
field is then within 6° of the spin axis, which a small error of its bias can mimic."""
SEPARATION_ALARM = 21.1
"""Derived: χ² with three degrees of freedom exceeds this once in 10,000."""
SEPARATION_SLACK = 0.25
"""Simulation: the share of the full solution's covariance that stands for its convergence and linearity."""
DOUBTFUL = 0.5
"""Simulation: the part of the variance that comes from solar cells is raised by this share, for the flaws
that their model lacks."""
UNCHECKED = 1.5
"""Simulation: on the whole variance where one direction is measured, since no other sensor checks it."""
BURST_TAILS = 2.0
"""Simulation: on the variance during a burst of torque beside a gyro. A manoeuvre starts and stops more
sharply than Gaussian noise does."""
SMOOTHED_GYRO = 0.95
"""Simulation: at this redundancy the fit takes the mean of some twenty readings of a gyro, so a short slew
can pass for noise."""

# Events and false readings: equations (17c), (20c) and (40).

EVENT_SIGMAS = 8.0
"""Simulation: a step, a lag or a run of residuals is reported only beyond so many sigmas. The margin is for
flaws that the model lacks."""
EVENT_EPOCHS = 4
"""Numerical: two signs of a step that are within so many epochs are one event."""
SCATTERED_TAGS = 1.2
"""Derived: tags scatter if the residuals' variance along the motion is this many times the noise's. Less
adds under a tenth to a sigma."""
LEAST_LAG_S = 0.02
"""Prior: a shorter lag is that of any sampling loop, and is no finding."""
STALE_ORBIT = 200.0
"""Prior: an element set can be so many of its sigmas wrong, after a manoeuvre or if it is another
object's."""
MISALIGNED = 5 * ALIGNMENT_RAD
"""Derived: a sensor that is turned by five sigmas of its prior is not mounted as stated."""
FALSE_ANGLE = 15 * DEGREE
"""Derived: a direction is false if its angle to the field is wrong by this much, which is twice
`MISALIGNED`."""
LEAST_JUMP = 0.1 * DEGREE
"""Derived: the least jump that can begin a false lock, which is five times `TRACKER_NOISE`."""
LONGEST_LOCK_S = 600.0
"""Prior: a false lock ends within this time. A jump that lasts longer is a step of the alignment."""
FIRST_RUN_SHARE, MAJORITY = 0.25, 0.75
"""Prior: the weight of the readings just after a gap, and the share of the weight that a level needs to be
believed before the fit has tested it."""

# The acquisition filter, which is also `mekf`.

FILTER_ACCELERATIONS = (1e-12, 1e-9, 1e-6)
"""Prior: the torque noises, in rad²/s³, of free flight, of disturbed flight and of control. All are tried."""
TUMBLING = 0.001
"""Simulation: one more is tried for a fast tumbler: this, times the rate cubed."""
FILTER_STEP_SIGMA = 0.1
"""Simulation: the largest error of attitude that Euler's equation is taken to make in one step."""
FILTER_GAIN_WALK = 1e-4
"""Simulation: the density, in 1/s, of the cells' common gain. It can follow 10% in 100 s."""
FILTER_EQUALLY_GOOD = 20.0
"""Simulation: `EQUALLY_GOOD`, with a margin for the filter's simpler model."""
MANOEUVRE_MISS = 5 * DEGREE
"""Numerical: a step that misses the readings by more may be a manoeuvre, and gets a noise of its own."""
MOST_KICKS = 0.03
"""Numerical: a track that needs such a noise for a larger share of its steps follows nothing."""
SEARCHES, MISFIT_SHARE = 3, 0.25
"""Numerical: a search is tried from so many places, until no more than this share of the readings misfit."""
REFINED = 3.0
"""Numerical: a second search takes the fitted terms as so many times surer than their priors."""

# Diagnosis.

DECISIVE = 3.0
"""Derived: another setting must leave residuals this many times smaller. For `LEAST_SAMPLES` independent
residuals, chance gives that ratio of two medians once in 5,000, and of two rms values once in 5 × 10⁷."""
TIED_MISFIT = 1.2
"""Derived: misfits within this ratio are a tie. A median of `DIAGNOSIS_SAMPLES` residuals is good to 6%."""
SUSPECT_STRENGTH = 0.02
"""Derived: the relative scatter of the field's strength that `FIELD_ERROR_MOST_T` explains in low orbit."""
HOPELESS_STRENGTH = 0.1
"""Prior: a scatter that no stray field or drift of a working magnetometer explains."""
DIAGNOSIS_SAMPLES = 400
"""Numerical: the samples that a diagnosis looks at."""
SHIFT_SPANS_S = (1200.0, 172_800.0)
"""Derived: the spans that are slid along the orbit. In less than a fifth of an orbit a calibration mimics any
shift, and over more than two days a stale orbit's error is no constant."""
LEAST_SHIFT_S = 20
"""Derived: a shift of 20 s changes the strength by up to about `SUSPECT_STRENGTH`."""
SHADOW_EDGE_S = 30.0
"""Derived: light that lasts longer than this into the Earth's shadow is no twilight. The penumbra and the
air's refraction take 10 to 20 s in low orbit."""
MIRROR_SPAN_S = 1500.0
"""Derived: a quarter of an orbit, before which the field's path is too flat to have a handedness."""
WRONG_SCALE = 4 * MAGNETOMETER_STRETCH
"""Derived: a gain that is wrong by four sigmas of its prior is a wrong scale."""
FLAT_SHARE = 0.02
"""Prior: a dead channel varies by less than this share of the liveliest one, besides its noise."""
SUSPECT_SHARE, THOROUGH_SHARE = 0.65, 0.9
"""Numerical: a change is worth a fit if it leaves this share of a cheap test's misfit: in `process`, and in
`diagnose` or after a poor fit."""
CHANGE_EVIDENCE = 30.0
"""Simulation: the price, in −2 log evidence, of changing one sensor. It is about twice `EQUALLY_GOOD`, since
the field model's errors can favour either side."""
MOST_DESCRIPTIONS, SHIFT_ROUNDS = 3, 4
"""Numerical: the descriptions that are fitted for each hand of the axes, and how often the orbit is moved."""
DIAGNOSIS_EPOCHS, DIAGNOSIS_SPAN_S = 4000, 6000
"""Numerical: changes are tried on the first so many epochs, or on the first orbit if that has more."""
DIAGNOSIS_ARCS = 24
"""Numerical: and on no more passes than these, which is two days over one station. Each costs a search."""
