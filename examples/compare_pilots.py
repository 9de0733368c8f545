"""Compare pilot sequences on peak power, on telling Doppler shifts apart, and on the velocity bound.

Prints the table of docs/simulation.md.
"""

import numpy as np

import rbdsp

SHIFTS = 8  # Doppler errors of 1 to this many subcarriers are tried


def candidates(system):
    m = np.arange(system.n_subcarriers)
    golden = (3 - np.sqrt(5)) / 2
    return {
        "`ones`": rbdsp.pilots.ones(system)[0],
        "`qpsk`, seed 0": rbdsp.pilots.qpsk(system)[0],
        "quadratic phase (Zadoff-Chu)": np.exp(1j * np.pi * m**2 / len(m)),
        "cubic phase": np.exp(2j * np.pi * (golden * m**3 / 6 % 1)),
        "Rudin-Shapiro": (-1.0) ** np.bitwise_count(m & (m >> 1)),
        "`recommended`": rbdsp.pilots.recommended(system)[0],
    }


def peak_to_average_db(pilots):
    power = np.abs(np.fft.fft(pilots, 16 * len(pilots))) ** 2
    return 10 * np.log10(power.max() / power.mean())


def impostor_shares(system, pilots, angles_rad):
    """(shift, angle): the most of an echo's energy that a user with a Doppler that far off can explain."""
    count = system.n_subcarriers
    m = np.arange(count)

    def spectrum(center):
        # The array factor's linear phase acts as a delay, and the FFT below tries every delay.
        psi = (center[:, None] - m) * system.spacing_hz * system.delay_step_s
        values = pilots * np.sinc(system.n_tx * psi) / np.sinc(psi)
        return values / np.linalg.norm(values, axis=1, keepdims=True)

    center = system.subcarrier_at(angles_rad)
    true = spectrum(center)
    shares = np.zeros((SHIFTS, len(center)))
    for shift in range(1, SHIFTS + 1):
        for nudge in (-0.3, -0.15, 0, 0.15, 0.3):  # the impostor also chooses its angle
            product = true[:, shift:] * spectrum(center - shift + nudge)[:, :-shift].conj()
            best = np.abs(np.fft.fft(product, 2048)).max(axis=1) ** 2
            shares[shift - 1] = np.maximum(shares[shift - 1], best)
    return shares


def row(system, name, pilots, n_angles=400):
    random = np.random.default_rng(0)
    angles_rad = np.radians(np.linspace(30, 150, n_angles))
    shares = impostor_shares(system, pilots, angles_rad)
    users = rbdsp.targets(angles_rad, random.uniform(100, 600, n_angles))
    bounds = [rbdsp.bounds.crb(system, user, pilots, noise_power=100.0)["velocity_mps"][0] for user in users]
    return (
        f"| {name} | {peak_to_average_db(pilots):.1f} | {shares[:2].max():.2f} | {shares.max():.2f} "
        f"| {np.median(bounds):.2f} | {np.max(bounds):.2f} |"
    )


if __name__ == "__main__":
    system = rbdsp.System()
    print(f"| pilots | PAPR, dB | impostor 1 or 2 off | 1 to {SHIFTS} off | median bound, m/s | worst |")
    print("|---|---|---|---|---|---|")
    for name, pilots in candidates(system).items():
        print(row(system, name, pilots))
