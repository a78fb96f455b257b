"""The inertial filter and its smoother in dense NumPy, for sound readings of a body that turns.

It has the leading hypothesis alone, and no rest, clipping, holes or disturbed field.
"""

import numpy as np
from scipy.spatial.transform import Rotation

G, HEADING, VELOCITY, TRAVEL, OFFSET = np.s_[0:3], 3, np.s_[4:7], np.s_[7:9], np.s_[9:12]
BEND, BIAS, GAIN, FORCE_LAG, FIELD_LAG = 12, np.s_[13:16], np.s_[16:25], 26, 27
GYRO, EYE, UP = np.s_[13:25], np.eye(28), np.array([0.0, 0.0, 1.0])


def levelling(up):
    axis = np.cross(up, UP)  # SciPy's `align_vectors` gives the least turn only from 1.12 on.
    return Rotation.from_quat([*axis, np.linalg.norm(up) + np.dot(up, UP)])


def updated(x, P, row, innovation, variance):
    gain = P @ row / (row @ P @ row + variance)
    return x + gain * innovation, P - np.outer(gain, row @ P)


def block(m, x, P, attitude, rows, doubt):
    """Predict over rows of dt, rate, force and field. Also return F and the field's integrals."""
    F, Q, turns = EYE.copy(), np.zeros((28, 28)), np.zeros((3, 12))
    push, field, field_lag, yaw, squares = np.zeros(3), 0.0, 0.0, 0.0, 0.0
    for dt, reading, force, seen in rows:
        rate = (np.eye(3) - x[GAIN].reshape(3, 3).T) @ (reading - x[BIAS])
        attitude = attitude * Rotation.from_rotvec(dt * rate)
        R = attitude.as_matrix()
        turns += dt * np.kron(np.r_[1.0, rate], R)
        F[VELOCITY, G] -= dt * np.eye(3)
        F[VELOCITY, OFFSET] -= dt * R
        F[VELOCITY, FORCE_LAG] -= dt * R @ np.cross(rate, force)
        push, yaw, squares = (
            push + dt * R @ force,
            yaw + dt * R[2] @ rate,
            squares + dt * rate @ rate,
        )
        field, field_lag = field + dt * R @ seen, field_lag + dt * R @ np.cross(rate, seen)
    t = sum(row[0] for row in rows)
    F[TRAVEL, TRAVEL] = Rotation.from_rotvec(yaw * UP).as_matrix()[:2, :2] / (1 + t / m.travel_time)
    for states, size, time in (OFFSET, 9.81 * m.offset, m.offset_time), (BEND, m.bend, m.bend_time):
        F[states] /= 1.0 + t / time
        Q += size**2 * (1.0 - (1.0 + t / time) ** -2) * np.diag(np.atleast_2d(EYE[states]).sum(0))
    per_turn = np.vstack([np.cross(np.eye(3), x[G]).T, -UP])
    x = F @ x + EYE[VELOCITY].T @ push
    F[:4, GYRO] = per_turn @ turns
    F[VELOCITY, GYRO] = -0.5 * t * F[G, GYRO]
    Q[:4, :4] = (m.walk**2 * t + m.rate_noise**2 * squares) * per_turn @ per_turn.T
    Q[HEADING, HEADING] += doubt
    for states, density in (
        (VELOCITY, (9.81 * m.force_noise) ** 2 * m.force_time),
        (TRAVEL, m.travel_walk**2),
        (BIAS, m.bias_walk**2),
    ):
        Q[states, states] += density * t * EYE[states, states]
    return x, F @ P @ F.T + Q, attitude, F, t, field, field_lag


def step(m, x, P, attitude, sway, doubt, rows):
    """Return the state after a block and its updates, and what the smoother needs."""
    prior, spread, attitude, F, t, field, field_lag = block(m, x, P, attitude, rows, doubt)
    x, P, measured = prior, spread, EYE[VELOCITY] - np.vstack([EYE[TRAVEL], np.zeros(28)])
    sway += t / (t + m.speed_memory) * (np.mean((measured @ x)[:2] ** 2) - sway)
    for row in measured:
        x, P = updated(x, P, row, -row @ x, (m.least_speed**2 + sway) * m.force_time / t)
    field = levelling(x[G]).apply(field)
    level, row = field[:2] @ field[:2], EYE[HEADING].copy()
    row[BEND], row[FIELD_LAG] = (
        np.sqrt(field @ field / level),
        np.cross(field_lag, field)[2] / level,
    )
    innovation = np.angle(np.exp(1j * (np.arctan2(*field[:2]) - row @ x)))
    row[G] = np.cross(field, UP) * field[2] / level / np.linalg.norm(x[G])
    x, P = updated(x, P, row, innovation, (m.field_noise * row[BEND]) ** 2 * m.field_time / t)
    turn = levelling(x[G])
    doubt = (16.0 * np.sum(turn.as_quat()[:3] ** 2)) ** 2
    return (turned(x, turn), P, turn * attitude, sway, doubt), (prior, spread, F, turn)


def turned(x, turn):
    x = x.copy()
    x[G], x[VELOCITY] = turn.apply(x[G]), turn.apply(x[VELOCITY])
    return x


def smoothed(states, steps):
    """Return the Rauch-Tung-Striebel mean and covariance at the first of the states."""
    x, P = states[-1][:2]
    for (mean, covariance, *_), (prior, spread, F, turn) in zip(
        states[-2::-1], steps[::-1], strict=True
    ):
        gain = np.linalg.solve(spread, F @ covariance).T
        x = mean + gain @ (turned(x, turn.inv()) - prior)
        P = covariance + gain @ (P - spread) @ gain.T
    return x, P
