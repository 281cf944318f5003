import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.navigation import layout
from estimators.navigation.errors import difference, displace, metres_per_radian, transition
from estimators.navigation.federated import fuse, new_federation, owner_of, per_state_shares, reset
from estimators.navigation.kalman import covariance_of, new_filter, observe, predict
from estimators.navigation.model import Model, process_of
from estimators.navigation.rotation import attitude_of, to_euler, vector_at
from estimators.navigation.sensors import residual, scene_of, sensitivity
from estimators.navigation.solution import Observation
from estimators.navigation.strapdown import move, state_of, surroundings_of

PROCESS = process_of(Model(method="central", car=True), with_compass=True)
PAPERS = process_of(Model(gnss_wander=0, gnss_latency=0, scale_error=0, lever_arm_error=0), with_compass=False)
ARM = np.array([0.5, -0.3, -1.2])
MOTION = np.r_[
    0.1, 0.01, -0.02, 0.03, 0.1, 0.2, -0.95, [1e-7] * 3, [1e-5] * 3, 0.1, -0.2, 0.3, 1, 2, -9.5, 0.1, -0.2, 0.3
]
WANDER = (1.0, 0.5, 0.2)
SIGHTS = range(5)


def some_state():
    state = state_of(np.array([0.8, 2.0, 300.0]), np.array([12.0, -7.0, 0.5]), np.array([0.3, -0.4, 2.5]))
    sensor_errors = np.setdiff1d(np.arange(layout.GYRO_BIAS, layout.SIZE), np.arange(3) + layout.POSITION)
    state[sensor_errors] = np.random.default_rng(1).normal(0, 0.01, len(sensor_errors))
    state[layout.LEVER_ARM :][:3] = ARM
    return state


def some_filter(process, alpha=0.0, seed=2):
    slots = process.slots
    mixing = np.eye(len(slots)) + np.random.default_rng(seed).normal(0, 0.1, (len(slots), len(slots)))
    root = np.minimum(process.prior[slots], 0.3)[:, None] * mixing
    root[6:9] /= 5  # a gyro bias that MOTION's turn stands clear of
    kept = np.isin(np.arange(layout.SIZE), [0, *slots, *range(layout.LEVER_ARM, layout.LEVER_ARM + 3)])
    return new_filter(some_state() * kept, root @ root.T, slots, process, alpha)


def moved(state, process):
    state = state.copy()
    move(state, surroundings_of(state), MOTION, process.decay)
    return state


def error_between(state, origin):
    error = np.zeros(layout.SIZE)
    difference(state, origin, metres_per_radian(origin), error)
    return error


def displaced(state, error):
    out = np.empty(layout.SIZE)
    displace(state, error, 1.0, metres_per_radian(state), out)
    return out


def offer(kalman, sees, reading, noise, gate=np.inf):
    return observe(kalman, Observation.new(sees=sees, reading=reading, noise=noise, wander=WANDER), MOTION, gate)


def spread_over(slots, values):
    error = np.zeros(layout.SIZE)
    error[slots] = values
    return error


def reading_near(sees, state):
    near = {layout.SEES_POSITION: state[layout.POSITION :][:3] + np.array([1e-7, -1e-7, 1.0])}
    near[layout.SEES_ANGLES] = np.array(to_euler(attitude_of(state))) + 0.05
    return near.get(sees, state[layout.VELOCITY :][:3] + 0.3)


def misfit(sees, reading, state, about):
    scene = scene_of(sees, about, MOTION, WANDER)
    return np.array(residual(sees, vector_at(reading, 0), state, scene, metres_per_radian(about)))


def differences(function, state):
    steps = np.diag(np.where(np.isin(np.arange(layout.SIZE), np.arange(3) + layout.POSITION), 10, 1e-3))[1:]
    return np.array([(function(displaced(state, e)) - function(displaced(state, -e))) / (2 * e.sum()) for e in steps])


def test_the_transition_matches_finite_differences():
    state, effects = some_state(), np.zeros((layout.SIZE, layout.SIZE))
    transition(state, surroundings_of(state), MOTION, effects)
    np.fill_diagonal(effects, np.where(effects.diagonal(), effects.diagonal(), 1) - PROCESS.decay * MOTION[0])
    found = differences(lambda start: error_between(moved(start, PROCESS), moved(state, PROCESS)), state)
    third_order = np.linalg.norm(MOTION[1:4]) * np.linalg.norm(MOTION[4:7]) * MOTION[0] / 6
    np.testing.assert_allclose(effects[1:], found, atol=third_order)
    # The Earth's terms are far smaller, and are checked where nothing else stands.
    earthly = np.ix_(np.r_[layout.ATTITUDE : layout.GYRO_BIAS] - 1, np.arange(3) + layout.ATTITUDE)
    within_the_step = np.linalg.norm(MOTION[4:7]) * MOTION[0] / 6.4e6  # tilt, to velocity, to the frame's turn
    np.testing.assert_allclose(effects[1:][earthly], found[earthly], atol=within_the_step)
    coriolis = np.ix_(np.arange(3) + layout.VELOCITY - 1, np.arange(3) + layout.VELOCITY)
    np.testing.assert_allclose(effects[1:][coriolis], found[coriolis], atol=5e-8)


@pytest.mark.parametrize("sees", SIGHTS)
def test_each_sensors_jacobian_matches_finite_differences(sees):
    state, rows = some_state(), np.zeros((layout.SIZE, 3))
    state[layout.MOUNTING : layout.MOUNTING + 2] = 0
    sensitivity(sees, state, scene_of(sees, state, MOTION, WANDER), rows)
    reading = reading_near(sees, state)
    found = differences(lambda each: -misfit(sees, reading, each, state), state)
    np.testing.assert_allclose(rows[1:], found, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.1, 0.4, 1.0])
def test_the_eighteen_state_ukf_equals_filterpys(alpha):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    ours, slots = some_filter(PAPERS, alpha), PAPERS.slots
    assert len(slots) == 18
    origin, centre = ours.state.copy(), moved(ours.state, PAPERS)
    points = MerweScaledSigmaPoints(18, alpha, beta=2.0, kappa=0.0)
    reading, noise = reading_near(layout.SEES_VELOCITY, centre), np.array([0.01, 0.02, 0.03])
    theirs = UnscentedKalmanFilter(
        18,
        3,
        0.1,
        hx=lambda e: -misfit(layout.SEES_VELOCITY, reading, displaced(origin, spread_over(slots, e)), origin),
        fx=lambda e, _: error_between(moved(displaced(origin, spread_over(slots, e)), PAPERS), centre)[slots],
        points=points,
    )
    theirs.P = covariance_of(ours).copy()
    theirs.Q = np.diag(spread_over(slots[:6], MOTION[layout.TURN_VARIANCE : layout.RATE]) + 0.1 * PAPERS.drive)
    theirs.Q = theirs.Q[np.ix_(slots, slots)]

    def assert_alike(about):
        sigma = np.sqrt(covariance_of(ours).diagonal())
        np.testing.assert_allclose((error_between(ours.state, about)[slots] - theirs.x) / sigma, 0, atol=1e-5)
        np.testing.assert_allclose((covariance_of(ours) - theirs.P) / np.outer(sigma, sigma), 0, atol=1e-5)

    predict(ours, MOTION)
    theirs.predict()
    assert_alike(centre)
    origin, theirs.x = ours.state.copy(), np.zeros(18)
    theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
    offer(ours, layout.SEES_VELOCITY, reading, noise)
    theirs.update(np.zeros(3), np.diag(noise))
    assert_alike(origin)


def test_a_missing_component_is_as_one_of_endless_noise():
    missing, vague = some_filter(PAPERS), some_filter(PAPERS)
    reading = reading_near(layout.SEES_VELOCITY, missing.state)
    offer(vague, layout.SEES_VELOCITY, reading, [0.01, 0.01, 1e12])
    offer(missing, layout.SEES_VELOCITY, reading * (1, 1, np.nan), 0.01)
    np.testing.assert_allclose(missing.state, vague.state, atol=1e-9)
    np.testing.assert_allclose(missing.covariance, vague.covariance, atol=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([0.0, 1e-3, 0.4, 1.0]), st.floats(-12, 0), st.floats(0, 8))
def test_a_covariance_stays_definite_whatever_the_scales(seed, alpha, noise_power, doubt_power):
    kalman = some_filter(PAPERS, alpha, seed)
    kalman.covariance[12:15, 12:15] += 10**doubt_power
    for sees in (0, 1, 2, 0, 1):
        predict(kalman, MOTION)
        offer(kalman, sees, reading_near(sees, kalman.state), 10**noise_power)
        sigma = np.sqrt(covariance_of(kalman).diagonal())
        assert np.linalg.eigvalsh(covariance_of(kalman) / np.outer(sigma, sigma)).min() > -1e-12
        assert np.isfinite(kalman.state).all()


def test_the_linearised_filter_equals_filterpys():
    from filterpy import kalman as theirs

    ours, slots = some_filter(PROCESS), PROCESS.slots
    before, covariance = ours.state.copy(), covariance_of(ours).copy()
    effects, rows = np.diag(1 - PROCESS.decay * MOTION[0]), np.zeros((layout.SIZE, 3))
    transition(before, surroundings_of(before), MOTION, effects)
    np.fill_diagonal(effects[layout.GYRO_BIAS :, layout.GYRO_BIAS :], 1 - PROCESS.decay[layout.GYRO_BIAS :] * MOTION[0])
    noise = spread_over(slots[:6], MOTION[layout.TURN_VARIANCE : layout.RATE]) + MOTION[0] * PROCESS.drive
    error, covariance = theirs.predict(0 * slots, covariance, effects.T[np.ix_(slots, slots)], np.diag(noise[slots]))
    predict(ours, MOTION)
    about, sees = ours.state.copy(), layout.SEES_POSITION
    sensitivity(sees, about, scene_of(sees, about, MOTION, WANDER), rows)
    surprise = misfit(sees, reading_near(sees, about), about, about)
    error, covariance = theirs.update(error, covariance, surprise, 0.5 * np.eye(3), rows[slots].T)
    offer(ours, sees, reading_near(sees, about), 0.5)
    np.testing.assert_allclose(error_between(ours.state, about)[slots], error, atol=1e-8)
    np.testing.assert_allclose(covariance_of(ours), covariance, atol=1e-12)


@pytest.mark.parametrize("process, sights", [(PAPERS, (1, 2)), (PROCESS, (1,)), (PROCESS, (2,)), (PROCESS, (3,))])
def test_the_federated_filter_is_the_central_one_with_shared_states_alone_or_one_sensor_at_a_time(process, sights):
    central, whole, federation = some_filter(process), some_filter(process), new_federation(process)
    own = process.slots >= layout.GNSS_POSITION
    for kalman in (central, whole):  # a sensor's own errors start out unrelated to all else
        covariance_of(kalman)[:] *= np.outer(~own, ~own) | np.eye(len(own), dtype=bool)
    for _ in range(3):
        reset(federation, whole)
        # Process noise that is shared out changes how a filter's own states hang on the rest, so those stand still.
        for kalman in () if own.any() else (central, whole, *federation.locals):
            predict(kalman, MOTION)
        for sees in sights:
            # Small residuals keep the two linearised about one point, as the identity supposes.
            reading = 1e-6 - misfit(sees, np.zeros(3), central.state, central.state)
            for kalman in (central, federation.locals[owner_of(sees)]):
                offer(kalman, sees, reading, 1e-3)
        fuse(federation, whole)
    sigma = np.sqrt(covariance_of(central).diagonal())
    np.testing.assert_allclose(error_between(whole.state, central.state)[process.slots] / sigma, 0, atol=1e-6)
    np.testing.assert_allclose((covariance_of(whole) - covariance_of(central)) / np.outer(sigma, sigma), 0, atol=1e-4)


def test_per_state_shares_favour_the_surer_filter_in_any_units_and_leave_the_master_a_third():
    covariances, units = np.array([np.diag([1.0, 4.0]), np.diag([3.0, 4.0])]), np.array([1e-6, 1e3])
    shares = per_state_shares(covariances * np.outer(units, units), units)
    np.testing.assert_allclose(shares, np.array([[0.75, 0.5], [0.25, 0.5]]) * 2 / 3)
