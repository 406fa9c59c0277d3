"""Stand in for a microwave experiment: write the IQ shots of a frequency comb to comb.csv."""

import numpy as np
from scipy.linalg import expm

TONES, SHOTS = 12, 100_000
SQUEEZING_DB, LOSS = 5.0, 0.3  # the loss includes the amplifier's noise
PUMP_OFF, GAIN_ERROR = 4.0, 0.015  # each column's variance in mV², and how wrong that may be


def simulate():
    """Two pumps squeeze each tone with its neighbours. A row is I1, Q1, I2, Q2, ..."""
    random = np.random.default_rng(0)
    neighbours = np.eye(TONES, k=1) + np.eye(TONES, k=-1)
    rates = neighbours / np.linalg.norm(neighbours, 2) * np.log(10) * SQUEEZING_DB / 10
    gains = 1 + random.uniform(-GAIN_ERROR, GAIN_ERROR, TONES)
    samples = np.empty((SHOTS, 2 * TONES))
    for column, sign in enumerate((1, -1)):
        state = (1 - LOSS) * expm(sign * rates) + LOSS * np.eye(TONES)
        # Measuring I and Q at once adds one vacuum.
        root = np.linalg.cholesky((state + np.eye(TONES)) / 2 * PUMP_OFF)
        samples[:, column::2] = random.normal(size=(SHOTS, TONES)) @ root.T * np.sqrt(gains)
    return samples


if __name__ == "__main__":
    header = ",".join(f"{name}{tone + 1}" for tone in range(TONES) for name in "IQ")
    np.savetxt("comb.csv", simulate(), "%.4f", ",", header=header, comments="")
    print(f"wrote comb.csv: {SHOTS:,} shots of {TONES} tones")
