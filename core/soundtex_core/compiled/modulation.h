// Modulation bands of envelopes, and the sums over time behind modulation power, C1 and C2.
// auditory/statistics has the same sums in NumPy. Here each lane is one cochlear channel, and a
// batch is LANES channels.

class ModulationBands {
 public:
  using Spectra = Array<const complex64, 2>;           // (channels, bins)
  using Weights = std::vector<Array<const float, 1>>;  // for each band, one for each sample

  // Band n has gains[n] from bin starts[n] on, and sizes[n] samples. Unless C2 is `analytic`, it
  // takes the real part of the doubled band, and the power of the upper band's real part.
  ModulationBands(const std::vector<Size>& starts,
                  const std::vector<Array<const complex64, 1>>& gains,
                  const std::vector<Size>& sizes, bool analytic)
      : count(starts.size()), imaginary(analytic) {
    require(Size(gains.size()) == count && Size(sizes.size()) == count,
            "each band needs a start, gains and a size");
    for (Size n = 0; n < count; n++) {
      const Size stop = starts[n] + gains[n].size(), padded = round_up(sizes[n], STEP);
      require(starts[n] >= 0 && stop <= sizes[n], "a band does not fit its size");
      const Scalar* gain = scalars(gains[n]);
      bands.push_back(
          {starts[n], sizes[n], padded, samples, {gain, gain + gains[n].size()}, Fft(sizes[n])});
      bins = std::max(bins, stop), longest = std::max(longest, padded), samples += padded;
    }
  }

  ModulationBands(const ModulationBands&) = delete;

  // powers[channel, n] = the weighted sum of the squared real part of band n.
  void powers(const Spectra& spectra, const Weights& weights, const Array<float, 2>& powers) const {
    const Size channels = spectra.shape(0);
    check(spectra, weights);
    require(has_shape(powers, channels, count), "the output has the wrong shape");
    const Buffer<Lanes> spectrum(bins), x(longest);
    for (Size first = 0; first < channels; first += LANES) {
      to_lanes(spectra, first, spectrum);
      for (Size n = 0; n < count; n++) {
        filter(bands[n], spectrum, x);
        Vector sum = {};
        for (Size t = 0; t < bands[n].size; t++) sum += x[t].re * x[t].re * weights[n].data()[t];
        scatter(sum, channels - first, powers.data() + first * count + n, count);
      }
    }
  }

  // The floats in which `correlate` leaves the bands for `adjoint`.
  Size trace_size(Size channels) const {
    return 2 * round_up(channels, LANES) * samples + ALIGNMENT / sizeof(float);
  }

  // Weighted sums. c1[n, j, k] is that of the product of two channels' real bands. c2[channel, n]
  // has four: conj(doubled) upper, as two parts, |doubled|^2 and |upper|^2.
  void correlate(const Spectra& spectra, const Weights& weights, const Array<float, 1>& trace,
                 const Array<float, 3>& c1, const Array<float, 3>& c2) const {
    const Size channels = spectra.shape(0), batches = divide_up(channels, LANES);
    check(spectra, weights), check(channels, trace, c1, c2);
    const Buffer<Lanes> spectrum(bins);
    Lanes* kept = aligned<Lanes>(trace.data());
    for (Size batch = 0, first = 0; batch < batches; batch++, first += LANES) {
      Lanes* own = kept + batch * samples;
      to_lanes(spectra, first, spectrum);
      for (Size n = 0; n < count; n++) {
        filter(bands[n], spectrum, own + bands[n].offset);
        if (n == 0) continue;
        Vector sums[C2_SUMS] = {};
        add_c2(n - 1, own, weights[n - 1].data(), sums);
        float* to = c2.data() + (first * (count - 1) + n - 1) * C2_SUMS;
        for (int i = 0; i < C2_SUMS; i++)
          scatter(sums[i], channels - first, to + i, (count - 1) * C2_SUMS);
      }
    }
    for (Size n = 0; n < count; n++)
      products(bands[n], kept, weights[n].data(), channels, c1.data() + n * channels * channels);
  }

  // Adds to the gradient with respect to a loop's spectra. That with respect to the real bands is
  // mixing[n] times them. grad_c2 is that with respect to the four sums, with the last two doubled.
  void adjoint(const Array<const float, 1>& trace, const Array<const float, 3>& mixing,
               const Array<const float, 3>& grad_c2, const Array<complex64, 2>& gradient) const {
    const Size channels = gradient.shape(0), stride = gradient.shape(1);
    check(channels, trace, mixing, grad_c2);
    require(stride >= bins, "the spectra end before the filters do");
    const Lanes* kept = aligned<Lanes>(trace.data());
    const Buffer<Lanes> spectrum(bins),
        buffers[2] = {Buffer<Lanes>(longest), Buffer<Lanes>(longest)};
    for (Size first = 0; first < channels; first += LANES) {
      Scalar* rows = scalars(gradient) + first * stride;
      rows_to_lanes(rows, stride, channels - first, bins, nullptr, spectrum);
      for (Size n = 0; n <= count; n++) {
        Lanes *upper = buffers[n % 2], *lower = buffers[1 - n % 2];
        if (n < count)
          mix(bands[n], kept, mixing.data() + n * channels * channels, channels, first, upper);
        if (0 < n && n < count) {
          Vector grad[C2_SUMS];
          const float* from = grad_c2.data() + (first * (count - 1) + n - 1) * C2_SUMS;
          for (int i = 0; i < C2_SUMS; i++)
            grad[i] = gather(from + i, channels - first, (count - 1) * C2_SUMS);
          add_c2_adjoint(n - 1, kept + first / LANES * samples, grad, lower, upper);
        }
        if (n > 0) add_filter_adjoint(bands[n - 1], lower, spectrum);
      }
      lanes_to_rows(spectrum, nullptr, bins, channels - first, stride, rows);
    }
  }

 private:
  static constexpr int C2_SUMS = 4;
  static constexpr Size STEP = 8;   // samples that `mix` takes at once
  static constexpr Size RUN = 128;  // a longer sum of floats would lose digits

  struct Band {
    Size start, size, padded, offset;  // among a batch's samples, it lies from `offset` on
    std::vector<Scalar> gain;
    Fft fft;
  };
  const Size count;
  const float imaginary;  // how much imaginary parts count in C2: 1 or 0
  std::vector<Band> bands;
  Size bins = 0, longest = 0, samples = 0;

  void check(const Spectra& spectra, const Weights& weights) const {
    require(Size(spectra.shape(1)) >= bins, "the spectra end before the filters do");
    require(Size(weights.size()) == count, "each band needs weights");
    for (Size n = 0; n < count; n++)
      require(Size(weights[n].size()) == bands[n].size, "a band's weights have the wrong size");
  }

  template <class Trace, class Sums>
  void check(Size channels, const Trace& trace, const Sums& c1, const Sums& c2) const {
    require(Size(trace.size()) == trace_size(channels) &&
                has_shape(c1, count, channels, channels) &&
                has_shape(c2, channels, count - 1, C2_SUMS),
            "an array has the wrong shape");
    for (Size n = 1; n < count; n++)
      require(bands[n].size % bands[n - 1].size == 0, "a band's size does not divide the next");
  }

  void to_lanes(const Spectra& spectra, Size first, Lanes* spectrum) const {
    const Size channels = spectra.shape(0), stride = spectra.shape(1);
    const Scalar* rows = scalars(spectra) + first * stride;
    rows_to_lanes(rows, stride, channels - first, bins, nullptr, spectrum);
  }

  static void filter(const Band& band, const Lanes* spectrum, Lanes* x) {
    std::memset(x, 0, band.padded * sizeof(Lanes));
    for (size_t j = 0, bin = band.start; j < band.gain.size(); j++, bin++)
      x[band.fft.slot[bin]] = spectrum[bin] * band.gain[j];
    band.fft.inverse(x, band.fft.workspace());
  }

  // The adjoint of `filter`. It overwrites x.
  static void add_filter_adjoint(const Band& band, Lanes* x, Lanes* spectrum) {
    band.fft.forward(x, band.fft.workspace());
    for (size_t j = 0, bin = band.start; j < band.gain.size(); j++, bin++)
      spectrum[bin] = spectrum[bin] + x[band.fft.slot[bin]] * conj(band.gain[j]);
  }

  static INLINE Lanes unit(const Lanes& a) { return scale(a, 1 / sqrt(dot(a, a) + 1e-37f)); }
  INLINE Lanes counted(const Lanes& a) const { return {a.re, a.im * imaginary}; }

  // For bands n and n + 1 of one batch. The upper band is read at the lower one's rate.
  void add_c2(Size n, const Lanes* own, const float* weights, Vector* sums) const {
    const Lanes *lower = own + bands[n].offset, *upper = own + bands[n + 1].offset;
    const Size size = bands[n].size, step = bands[n + 1].size / size;
    for (Size start = 0; start < size; start += RUN) {
      Lanes product = {};
      Vector lower_power = {}, upper_power = {};
      for (Size t = start; t < std::min(start + RUN, size); t++) {
        const Lanes doubled = counted(lower[t] * unit(lower[t])), &next = upper[t * step];
        const Lanes weighted = scale(doubled, weights[t]);
        product = product + conj(weighted) * next;
        lower_power += dot(weighted, doubled);
        upper_power += dot(next, counted(next)) * weights[t];
      }
      sums[0] += product.re, sums[1] += product.im, sums[2] += lower_power, sums[3] += upper_power;
    }
  }

  void add_c2_adjoint(Size n, const Lanes* own, const Vector* grad, Lanes* grad_lower,
                      Lanes* grad_upper) const {
    const Lanes *lower = own + bands[n].offset, *upper = own + bands[n + 1].offset;
    const Size size = bands[n].size, step = bands[n + 1].size / size;
    const Lanes grad_product = scale(Lanes{grad[0], grad[1]}, 1.0f / size);
    const Vector grad_lower_power = grad[2] / float(size), grad_upper_power = grad[3] / float(size);
    for (Size t = 0; t < size; t++) {
      const Lanes phasor = unit(lower[t]), doubled = counted(lower[t] * phasor);
      const Lanes& next = upper[t * step];
      grad_upper[t * step] =
          grad_upper[t * step] + grad_product * doubled + scale(counted(next), grad_upper_power);
      const Lanes grad_doubled =
          counted(conj(grad_product) * next) + scale(doubled, grad_lower_power);
      // Doubling keeps a change of magnitude and makes one of phase twice as large.
      const Lanes polar = grad_doubled * conj(phasor * phasor);
      grad_lower[t] = grad_lower[t] + Lanes{polar.re, 2 * polar.im} * phasor;
    }
  }

  // matrix[j, k] = the weighted sum of the product of two channels' real parts.
  void products(const Band& band, const Lanes* kept, const float* weights, Size channels,
                float* matrix) const {
    const Size batches = divide_up(channels, LANES);
    const Buffer<Vector> blocks(batches * batches * LANES, true);
    for (Size start = 0; start < band.size; start += RUN)
      for (Size a = 0; a < batches; a++)
        for (Size b = a; b < batches; b++) {
          const Lanes *x = kept + a * samples + band.offset, *y = kept + b * samples + band.offset;
          Vector sums[LANES] = {};
          for (Size t = start; t < std::min(start + RUN, band.size); t++) {
            const Vector weighted = y[t].re * weights[t];
            UNROLLED
            for (int l = 0; l < LANES; l++) sums[l] += weighted * floats(x + t)[l];
          }
          UNROLLED
          for (int l = 0; l < LANES; l++) blocks[(a * LANES + l) * batches + b] += sums[l];
        }
    for (Size j = 0; j < channels; j++)
      for (Size k = j; k < channels; k++)
        matrix[j * channels + k] = matrix[k * channels + j] = floats(blocks + j * batches)[k];
  }

  // mixed = a symmetric matrix times the real parts, over the size, for the batch from `first` on.
  void mix(const Band& band, const Lanes* kept, const float* matrix, Size channels, Size first,
           Lanes* mixed) const {
    const Buffer<Vector> columns(channels);
    for (Size k = 0; k < channels; k++)
      columns[k] = load(matrix + k * channels + first, channels - first) / float(band.size);
    for (Size t = 0; t < band.size; t += STEP) {
      Vector sums[STEP] = {};
      const Lanes* x = kept + band.offset + t;
      for (Size k = 0; k < channels; k += LANES, x += samples)
        for (Size l = 0; l < std::min<Size>(LANES, channels - k); l++) {
          UNROLLED
          for (int i = 0; i < STEP; i++) sums[i] += columns[k + l] * floats(x + i)[l];
        }
      UNROLLED
      for (int i = 0; i < STEP; i++) mixed[t + i] = {sums[i], Vector{}};
    }
  }
};
