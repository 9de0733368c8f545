"""The four methods as a NumPy user would write them: one frame a call, with no loop over bins or grid points.

They take all-ones pilots, a known user count and Table I's odd subcarrier count, and give no uncertainties.
Each returns (u, delay in symbols, Doppler in subcarriers), a row a user. MA1O takes its angles from
root-MUSIC, which is cheaper than the atomic norm.
"""

import numpy as np

from rbdsp import targets


class NumpyMethods:
    def __init__(self, system):
        self.system, self.size = system, system.n_subcarriers
        self.offsets = np.arange(self.size) - self.size // 2
        self.time = np.arange(self.size) / self.size
        self.codebook_u = np.cos(system.codebook_rad)
        self.shifts = np.arange(8) / 8
        self.derotations = self.ramp(-self.shifts)
        self.near = np.arange(-12, 13)
        self.psi_per_u = (1 + system.subcarrier_hz / system.carrier_hz) / 2
        self.psi_fixed = -np.cos(system.center_angle_rad) / 2 - system.subcarrier_hz * system.delay_step_s

    def ramp(self, doppler):
        return np.exp(2j * np.pi * doppler[:, None] * self.time)

    def spectrum(self, samples):
        return np.fft.fftshift(np.fft.fft(samples), axes=-1)

    def peaks(self, power, count):
        energy, found = np.convolve(power, np.hanning(7), "same"), []
        for _ in range(count):
            found.append(energy.argmax())
            energy[max(found[-1] - 12, 0) : found[-1] + 13] = 0
        return np.array(found)

    def fraction(self, rows, bins):
        """The shift modulo 1 that gathers most energy around each bin; `rows` is one for all, or one each."""
        power = np.abs(self.spectrum(rows[:, None] * self.derotations)) ** 2
        around = np.take_along_axis(power, (bins[:, None, None] + self.near) % self.size, axis=-1)
        position = self.near + self.shifts[:, None]
        centre = (around * position).sum(axis=(1, 2)) / around.sum(axis=(1, 2))
        window = np.sin(np.pi / 2 * np.clip((11 - np.abs(position - centre[:, None, None])) / 8, 0, 1)) ** 2
        return np.angle((around * window).sum(axis=-1) @ np.exp(2j * np.pi * self.shifts)) / (2 * np.pi)

    def lobes(self, rows, bins, doppler):
        """The five strongest neighbouring subcarriers of each user, and the middle one's index."""
        spectra = self.spectrum(rows * self.ramp(-doppler))
        around = (bins[:, None] + np.arange(-4, 5)) % self.size
        middle = bins - 4 + np.abs(np.take_along_axis(spectra, around, axis=1)).argmax(axis=1)
        return np.take_along_axis(spectra, (middle[:, None] + np.arange(-2, 3)) % self.size, axis=1), middle

    def delay(self, lobes, u):
        turn = np.angle((lobes[:, :-1] * lobes[:, 1:].conj()).sum(axis=1)) / (2 * np.pi)
        psi_step = np.diff(self.psi_per_u[:2]) * u + np.diff(self.psi_fixed[:2])
        return (turn + (self.system.n_tx - 1) / 2 * psi_step) % 1

    def read(self, rows, bins, doppler):
        lobes, middle = self.lobes(rows, bins, doppler)
        u = self.codebook_u[middle % self.size]
        return np.column_stack([u, self.delay(lobes, u), doppler])

    def sa1o(self, frame, count):
        rows = frame[0, :1]
        bins = self.peaks(np.abs(self.spectrum(rows[0])) ** 2, count)
        return self.read(rows, bins, self.fraction(rows, bins))

    def sa2o(self, frame, count):
        period = 1 + self.system.cp_fraction
        spectra = self.spectrum(frame[:, 0])
        bins = self.peaks((np.abs(spectra) ** 2).sum(axis=0), count)
        before, after = spectra[:, (bins[:, None] + np.arange(-2, 3)) % self.size]
        turn = np.angle((before.conj() * after).sum(axis=1)) / (2 * np.pi)
        candidates = (turn[:, None] + np.arange(-1, 2)) / period
        miss = (candidates - self.fraction(frame[0], bins)[:, None] + 0.5) % 1 - 0.5
        return self.read(frame[0], bins, candidates[np.arange(count), np.abs(miss).argmin(axis=1)])

    def ma1o(self, frame, count):
        snapshots, n_rx = frame[0].astype(complex), self.system.n_rx
        noise_space = np.linalg.eigh(snapshots @ snapshots.conj().T)[1][:, :-count]
        projector = noise_space @ noise_space.conj().T
        roots = np.roots([np.trace(projector, lag) for lag in range(n_rx - 1, -n_rx, -1)])
        inside = roots[np.abs(roots) < 1]
        u = -np.angle(inside[np.argsort(-np.abs(inside))[:count]]) / np.pi
        rows = np.linalg.pinv(np.exp(-1j * np.pi * np.arange(n_rx)[:, None] * u)) @ snapshots
        bins = (np.abs(self.spectrum(rows)) ** 2).argmax(axis=1)
        fraction = self.fraction(rows, bins)
        lobes, middle = self.lobes(rows, bins, fraction)
        whole = np.round(middle - self.system.subcarrier_at(np.arccos(u)))
        return np.column_stack([u, self.delay(lobes, u), fraction + whole])

    def beams(self, u):
        """G_m(u) and its derivative."""
        n_tx = self.system.n_tx
        phase = np.pi * (u[:, None] * self.psi_per_u + self.psi_fixed) + 1e-9
        low, turn = np.sin(phase), np.exp(1j * (n_tx - 1) * phase)
        lobe = np.sin(n_tx * phase) / low
        slope = (n_tx * np.cos(n_tx * phase) - lobe * np.cos(phase)) / low
        return turn * lobe, turn * (slope + 1j * (n_tx - 1) * lobe) * np.pi * self.psi_per_u

    def ml(self, frame, count):
        """SA1O's answer, then Gauss-Newton steps on the exact model of all the users."""
        samples, users = frame[0, 0], self.sa1o(frame, count)
        for step in range(6):
            u, delay, doppler = users.T
            beam, slope = self.beams(u)
            turn = np.exp(-2j * np.pi * delay[:, None] * self.offsets)
            spectra = np.array([beam, slope, -2j * np.pi * self.offsets * beam]) * turn
            echoes, by_u, by_delay = np.fft.ifft(np.fft.ifftshift(spectra, axes=-1)) * self.ramp(doppler)
            gain = np.linalg.solve(echoes.conj() @ echoes.T, echoes.conj() @ samples)
            residual = samples - gain @ echoes
            moves = np.array([by_u, by_delay, 2j * np.pi * self.time * echoes]) * gain[:, None]
            jacobian = np.concatenate([*moves, echoes, 1j * echoes]).view(float)
            change = np.linalg.solve(jacobian @ jacobian.T, jacobian @ residual.view(float))
            users += change[: 3 * count].reshape(3, count).T
            if step == 2:  # the likelihood ripples in range: move to the best ripple
                own = self.spectrum((residual + gain[:, None] * echoes) * self.ramp(-doppler))
                profile = np.abs(np.fft.ifft(own * beam.conj(), 8192))
                users[:, 1] = profile.argmax(axis=1) / 8192
        return users

    def targets(self, users):
        u, delay, doppler = users.T
        velocity_mps = doppler * self.system.speed_per_subcarrier_mps
        return targets(np.arccos(np.clip(u, -1, 1)), delay % 1 * self.system.max_range_m, velocity_mps)
