// Cochlear bands, from a spectrum to their envelopes and back without leaving the cache.
// auditory/subbands.py has the same computation in NumPy, and is the place to start reading.
//
// A band with P samples in each frame is P rows, one for each phase, and a row is one inverse FFT
// of `frames` values. The rows of all channels are dealt out to the lanes, a batch at a time.

class Bands {
 public:
  static constexpr int REACH = 10, TAPS = 2 * REACH;  // of the low-pass, in frames

  // Channel c has gains[c] from bin starts[c] on. Its low-pass, (TAPS, phases), also says how many
  // phases it has. The first `real` channels give real bands, of the analytic bands' power.
  Bands(Size frames, const std::vector<Size>& starts,
        const std::vector<Array<const complex64, 1>>& gains,
        const std::vector<Array<const float, 2>>& low_passes, Size real)
      : frames(frames), channels(starts.size()), fft(frames) {
    require(channels && gains.size() == starts.size() && low_passes.size() == starts.size(),
            "each channel needs a start, gains and a low-pass");
    first_bin = *std::min_element(starts.begin(), starts.end());
    size_t bins = 0;
    for (const auto& own : gains) bins += own.size() + HALF * divide_up(own.size(), frames);
    gain.reserve(bins);
    require(first_bin >= 0, "a filter starts below 0 Hz");
    for (Size c = 0, row = 0; c < channels; c++) {
      const Size width = gains[c].size(), phases = low_passes[c].shape(1);
      require(low_passes[c].shape(0) == TAPS && phases > 0, "a low-pass has the wrong shape");
      const size_t first_fold = folds.size();
      add_folds(starts[c], scalars(gains[c]), width);
      for (Size phase = 0; phase < phases; phase++, row++)
        add_row(row % LANES, c, phase, phases, first_fold, low_passes[c].data(), c < real);
      stop_bin = std::max(stop_bin, starts[c] + width);
    }
    for (Batch& batch : batches)
      std::stable_sort(batch.terms.begin(), batch.terms.end(),
                       [](const Term& a, const Term& b) { return a.length > b.length; });
  }

  // The floats that `envelopes` keeps for `adjoint`: each audio channel's bands, and a slope.
  Size trace_size(Size audio_channels) const {
    return batches.size() * frames * (2 * audio_channels + 1) * LANES + ALIGNMENT / sizeof(float);
  }

  // smoothed = low_pass((|band|^2 + floor)^exponent), with |band|^2 averaged over audio channels.
  // power is the mean of |band|^2 from frame `first` to `stop`. Unless the low-pass may `wrap`, it
  // sees zeros beyond the ends.
  void envelopes(const Array<const complex64, 2>& spectra, float exponent, float floor, Size first,
                 Size stop, bool wrap, const Array<float, 2>& smoothed,
                 const Array<double, 1>& power, const std::optional<Array<float, 1>>& trace) const {
    const Size audio_channels = spectra.shape(0);
    require(has_shape(smoothed, channels, frames) && Size(power.size()) == channels &&
                (!trace || Size(trace->size()) == trace_size(audio_channels)),
            "an output has the wrong shape");
    require(0 <= first && first < stop && stop <= frames, "the frames are out of range");
    const Buffer<Scalar> basebands = filtered(spectra);
    const Buffer<Lanes> scratch(trace ? 0 : frames), work = fft.workspace();
    const Buffer<Vector> padded(frames + TAPS + LANES, true);
    Vector *values = padded + REACH, *kept = trace ? aligned<Vector>(trace->data()) : nullptr;
    std::fill_n(smoothed.data(), smoothed.size(), 0);
    std::fill_n(power.data(), channels, 0);

    for (const Batch& batch : batches) {
      const Vector re = batch.vectors[RE_WEIGHT] / float(audio_channels),
                   im = batch.vectors[IM_WEIGHT] / float(audio_channels);
      Vector* slope = kept ? kept + 2 * audio_channels * frames : nullptr;
      for (Size audio = 0; audio < audio_channels; audio++) {
        Lanes* x = kept ? reinterpret_cast<Lanes*>(kept) + audio * frames : scratch;
        to_rows(batch, basebands + audio * gain.size(), x, work);
        for (Size start = 0; start < frames; start += RUN) {
          const Size end = std::min(start + RUN, frames);
          for (Size t = start; t < end; t++)
            values[t] =
                (audio ? values[t] : Vector{}) + re * x[t].re * x[t].re + im * x[t].im * x[t].im;
          if (audio < audio_channels - 1) continue;
          add_power(batch, values, std::max(start, first), std::min(end, stop), power.data());
          compress(values + start, end - start, exponent, floor, slope ? slope + start : nullptr);
        }
      }
      if (kept) kept = slope + frames;
      if (wrap) wrap_ends(values);
      add_low_passed(batch, values, smoothed.data());
    }
    for (Size c = 0; c < channels; c++) power.data()[c] /= stop - first;
  }

  // The gradient on the filters' bins, (audio channels, bins from the lowest to the highest), for
  // `envelopes` that wrapped and counted every frame.
  void adjoint(const Array<const float, 1>& trace, const Array<const float, 2>& grad_smoothed,
               const Array<const double, 1>& grad_power,
               const Array<complex64, 2>& gradient) const {
    const Size audio_channels = gradient.shape(0);
    require(has_shape(grad_smoothed, channels, frames) && Size(grad_power.size()) == channels &&
                Size(trace.size()) == trace_size(audio_channels),
            "an input has the wrong shape");
    const Buffer<Scalar> basebands(audio_channels * gain.size(), true);
    const Buffer<Lanes> x(frames), work = fft.workspace();
    const Buffer<Vector> padded(frames + TAPS + LANES, true);
    Vector* values = padded + REACH;
    const Vector* kept = aligned<Vector>(trace.data());

    for (const Batch& batch : batches) {
      const Vector re = batch.vectors[RE_WEIGHT] * (2.0f / audio_channels),
                   im = batch.vectors[IM_WEIGHT] * (2.0f / audio_channels);
      const Vector* slope = kept + 2 * audio_channels * frames;
      Vector taps[TAPS], evenly = {};
      std::reverse_copy(&batch.vectors[LOW_PASS], &batch.vectors[LOW_PASS] + TAPS, taps);
      for (const Part& part : batch.parts)
        evenly += load(part.mask) * float(grad_power.data()[part.channel] / (part.phases * frames));
      to_lanes(batch, grad_smoothed.data(), false, values);
      wrap_ends(values);
      // In place: the gradient on |band|^2 at frame t goes to padded[t], which is no longer needed.
      for (Size t = 0; t < frames; t += LANES) {
        Vector sums[LANES];
        correlate(taps, padded + t + 1, sums);
        UNROLLED
        for (int i = 0; i < LANES; i++) padded[t + i] = sums[i];
      }
      for (Size audio = 0; audio < audio_channels; audio++) {
        const Lanes* band = reinterpret_cast<const Lanes*>(kept) + audio * frames;
        for (Size t = 0; t < frames; t++) {
          const Vector factor = padded[t] * slope[t] + evenly;
          x[t] = {band[t].re * re * factor, band[t].im * im * factor};
        }
        add_from_rows(batch, x, basebands + audio * gain.size(), work);
      }
      kept = slope + frames;
    }
    unfiltered(basebands, gradient);
  }

  // Each band, multiplied by gains[channel, frame] over its number of phases, and sent back through
  // the adjoint of the filters. The result has the bins of `adjoint`'s.
  void scaled(const Array<const complex64, 2>& spectra, const Array<const float, 2>& gains,
              const Array<complex64, 2>& result) const {
    const Size audio_channels = spectra.shape(0);
    require(has_shape(gains, channels, frames) && Size(result.shape(0)) == audio_channels,
            "an array has the wrong shape");
    const Buffer<Scalar> before = filtered(spectra), after(audio_channels * gain.size(), true);
    const Buffer<Lanes> x(frames), work = fft.workspace();
    const Buffer<Vector> factors(frames);
    for (const Batch& batch : batches) {
      to_lanes(batch, gains.data(), true, factors);
      for (Size audio = 0; audio < audio_channels; audio++) {
        to_rows(batch, before + audio * gain.size(), x, work);
        for (Size t = 0; t < frames; t++) x[t] = scale(x[t], factors[t]);
        add_from_rows(batch, x, after + audio * gain.size(), work);
      }
    }
    unfiltered(after, result);
  }

 private:
  // Up to `frames` bins of one filter. In `gain` and in a baseband they lie from `offset` on,
  // followed by zeros up to a whole number of vectors.
  struct Fold {
    Size bin, length, offset;
  };
  // What one fold adds to the spectra of a batch's rows: itself, times a phasor for each lane.
  struct Term {
    Size length, offset;
    float re[LANES], im[LANES];
  };
  // The lanes of a batch that belong to one channel: `mask` is 1 in them, and 0 in the others.
  struct Part {
    Size channel, phases;
    float mask[LANES];
  };
  enum { RE_WEIGHT, IM_WEIGHT, LOW_PASS };  // where these lie in a batch's `vectors`
  static constexpr Size FINE = 64;
  static constexpr Size RUN = 128;  // frames that stay in the nearest cache through several steps
  struct Batch {
    std::vector<Part> parts;
    std::vector<Term> terms;  // the longest first
    Buffer<Vector> vectors;
    Buffer<Lanes> fine,
        coarse;  // bin j is delayed to its row's phase by fine[j % FINE] coarse[j / FINE]
    Size longest() const { return terms.empty() ? 0 : terms[0].length; }
  };

  const Size frames, channels;
  const Fft fft;
  Size first_bin, stop_bin = 0;
  std::vector<Fold> folds;
  std::vector<Scalar> gain;
  std::vector<Batch> batches;

  void add_folds(Size start, const Scalar* own, Size width) {
    for (Size at = 0; at < width; at += frames) {
      const Fold fold = {start + at, std::min(frames, width - at), Size(gain.size())};
      gain.insert(gain.end(), own + at, own + at + fold.length);
      gain.resize(round_up(gain.size(), HALF));
      folds.push_back(fold);
    }
  }

  void add_row(int lane, Size channel, Size phase, Size phases, size_t first_fold,
               const float* low_pass, bool real) {
    const Size steps = divide_up(frames, FINE), own_folds = folds.size() - first_fold;
    if (lane == 0)
      batches.push_back({{},
                         {},
                         Buffer<Vector>(LOW_PASS + TAPS, true),
                         Buffer<Lanes>(FINE, true),
                         Buffer<Lanes>(steps, true)});
    Batch& batch = batches.back();
    if (lane == 0 || phase == 0) {
      batch.parts.push_back({channel, phases, {}});
      for (size_t f = first_fold; f < folds.size(); f++)
        batch.terms.push_back({folds[f].length, folds[f].offset, {}, {}});
    }
    batch.parts.back().mask[lane] = 1;
    batch.vectors[RE_WEIGHT][lane] = real ? 2 : 1, batch.vectors[IM_WEIGHT][lane] = real ? 0 : 1;
    for (int tap = 0; tap < TAPS; tap++)
      batch.vectors[LOW_PASS + tap][lane] = low_pass[tap * phases + phase];
    const double delay = double(phase) / phases;  // in frames
    Term* terms = batch.terms.data() + batch.terms.size() - own_folds;
    phasors(delay, own_folds,
            [&](Size f, Scalar w) { terms[f].re[lane] = w.re, terms[f].im[lane] = w.im; });
    phasors(delay / frames, FINE, [&](Size j, Scalar w) { set_lane(batch.fine[j], lane, w); });
    phasors(delay / frames * FINE, steps,
            [&](Size j, Scalar w) { set_lane(batch.coarse[j], lane, w); });
  }

  // For each audio channel, every filter's bins times its gains.
  Buffer<Scalar> filtered(const Array<const complex64, 2>& spectra) const {
    const Size audio_channels = spectra.shape(0), bins = spectra.shape(1);
    require(audio_channels > 0 && bins >= stop_bin, "the spectra end before the filters do");
    Buffer<Scalar> basebands(audio_channels * gain.size());
    for (Size audio = 0; audio < audio_channels; audio++)
      for (const Fold& fold : folds) {
        const Scalar* from = scalars(spectra) + audio * bins + fold.bin;
        Scalar* to = basebands + audio * gain.size() + fold.offset;
        for (Size j = 0; j < fold.length; j++) to[j] = from[j] * gain[fold.offset + j];
        std::fill(to + fold.length, to + round_up(fold.length, HALF), Scalar{});
      }
    return basebands;
  }

  // The adjoint of `filtered`.
  void unfiltered(const Scalar* basebands, const Array<complex64, 2>& spectra) const {
    const Size audio_channels = spectra.shape(0), bins = spectra.shape(1);
    require(bins == stop_bin - first_bin, "the output does not have the filters' bins");
    std::memset(static_cast<void*>(spectra.data()), 0, spectra.nbytes());
    for (Size audio = 0; audio < audio_channels; audio++)
      for (const Fold& fold : folds) {
        const Scalar* from = basebands + audio * gain.size() + fold.offset;
        Scalar* to = scalars(spectra) + audio * bins + fold.bin - first_bin;
        for (Size j = 0; j < fold.length; j++)
          to[j] = to[j] + from[j] * conj(gain[fold.offset + j]);
      }
  }

  // x[t] becomes the batch's samples in frame t.
  void to_rows(const Batch& batch, const Scalar* baseband, Lanes* x, Lanes* work) const {
    const int32_t* slot = fft.slot.data();
    const size_t longest = batch.longest();
    const Buffer<Lanes> turns(batch.terms.size());  // each term's phasors, times `coarse`
    for (Size j = longest; j < frames; j++) x[slot[j]] = {Vector{}, Vector{}};
    for (size_t j = 0; j < longest; j += HALF) {
      Lanes* turn = turns;
      if (j % FINE == 0)
        for (const Term& term : batch.terms)
          *turn++ = Lanes{load(term.re), load(term.im)} * batch.coarse[j / FINE];
      Lanes sums[HALF];
      UNROLLED
      for (int i = 0; i < HALF; i++) sums[i] = {Vector{}, Vector{}};
      turn = turns;
      for (const Term& term : batch.terms) {
        if (term.length <= Size(j)) break;
        const Vector re = turn->re, im = turn->im;
        UNROLLED
        for (int i = 0; i < HALF; i++) {
          const Scalar bin = baseband[term.offset + j + i];
          sums[i] = {sums[i].re + re * bin.re - im * bin.im,
                     sums[i].im + re * bin.im + im * bin.re};
        }
        turn++;
      }
      const Lanes* fine = batch.fine + j % FINE;
      UNROLLED
      for (int i = 0; i < HALF; i++)
        if (j + i < longest) x[slot[j + i]] = sums[i] * fine[i];
    }
    fft.inverse(x, work);
  }

  // The adjoint of `to_rows`. It overwrites x.
  void add_from_rows(const Batch& batch, Lanes* x, Scalar* baseband, Lanes* work) const {
    fft.forward(x, work);
    const int32_t* slot = fft.slot.data();
    const Lanes *fine = batch.fine, *coarse = batch.coarse;
    const size_t longest = batch.longest();
    for (size_t j = 0; j < longest; j += HALF) {
      Lanes bins[HALF];  // any beyond the end fall on the padding of a fold
      UNROLLED
      for (int i = 0; i < HALF; i++)
        bins[i] =
            x[slot[std::min(j + i, longest - 1)]] * conj(fine[j % FINE + i] * coarse[j / FINE]);
      for (const Term& term : batch.terms) {
        if (term.length <= Size(j)) break;
        const Lanes back = {load(term.re), -load(term.im)};
        Vector products[LANES];
        UNROLLED
        for (int i = 0; i < HALF; i++) {
          const Lanes product = bins[i] * back;
          products[2 * i] = product.re, products[2 * i + 1] = product.im;
        }
        float* to = &baseband[term.offset + j].re;
        store(to, load(to) + totals(products));
      }
    }
  }

  void add_power(const Batch& batch, const Vector* squared, Size first, Size stop,
                 double* power) const {
    Vector sums[2] = {};
    for (Size t = first; t + 1 < stop; t += 2) sums[0] += squared[t], sums[1] += squared[t + 1];
    if (first < stop && (stop - first) % 2) sums[0] += squared[stop - 1];
    for (const Part& part : batch.parts)
      power[part.channel] += total((sums[0] + sums[1]) * load(part.mask)) / part.phases;
  }

  // values = (values + floor)^exponent, and its derivative if that is wanted. Two short loops let
  // the processor overlap more of their turns than one long one.
  static void compress(Vector* values, Size count, float exponent, float floor, Vector* slope) {
    Vector logs[RUN];
    for (Size t = 0; t < count; t++) logs[t] = exponent * log2(values[t] + floor);
    for (Size t = 0; t < count; t++) {
      const Vector compressed = exp2(logs[t]);
      if (slope) slope[t] = exponent * compressed / (values[t] + floor);
      values[t] = compressed;
    }
  }

  void wrap_ends(Vector* values) const {
    for (Size t = 0; t < REACH; t++)
      values[-1 - t] = values[frames - 1 - t], values[frames + t] = values[t];
  }

  // sums[i] = the sum over k of taps[k] values[i + k], for LANES frames i.
  static INLINE void correlate(const Vector* taps, const Vector* values, Vector* sums) {
    constexpr int AT_ONCE = std::min(LANES, 8);  // whose sums and values all stay in registers
    for (int first = 0; first < LANES; first += AT_ONCE) {
      Vector own[AT_ONCE] = {};
      UNROLLED
      for (int k = 0; k < TAPS; k++) {
        UNROLLED
        for (int i = 0; i < AT_ONCE; i++) own[i] += taps[k] * values[first + i + k];
      }
      std::copy_n(own, AT_ONCE, sums + first);
    }
  }

  void add_low_passed(const Batch& batch, const Vector* values, float* smoothed) const {
    for (Size t = 0; t < frames; t += LANES) {
      Vector sums[LANES];
      correlate(&batch.vectors[LOW_PASS], values + t - REACH, sums);
      for (const Part& part : batch.parts) {
        Vector own[LANES];
        UNROLLED
        for (int i = 0; i < LANES; i++) own[i] = sums[i] * load(part.mask);
        float* to = smoothed + part.channel * frames + t;
        store(to, load(to, frames - t) + totals(own), frames - t);
      }
    }
  }

  // Each lane gets its channel's row of (channels, frames), `shared` among its phases or whole.
  void to_lanes(const Batch& batch, const float* rows, bool shared, Vector* values) const {
    for (const Part& part : batch.parts) {
      const Vector mask = load(part.mask) / float(shared ? part.phases : 1);
      const float* row = rows + part.channel * frames;
      const bool is_first = &part == batch.parts.data();
      for (Size t = 0; t < frames; t++)
        values[t] = (is_first ? Vector{} : values[t]) + mask * row[t];
    }
  }
};
