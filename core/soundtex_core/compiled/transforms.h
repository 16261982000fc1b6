// Fourier transforms of the rows of NumPy arrays, through the lanes of `Fft`.

// Lane l of x[where(k)] becomes rows[l * stride + k], for `count` rows. Other lanes are 0.
// `slot` gives where(k), which without it is k.
inline void rows_to_lanes(const Scalar* rows, Size stride, Size count, Size length,
                          const int32_t* slot, Lanes* x) {
  for (Size k = 0; k < length; k += HALF) {
    Vector block[LANES];
    UNROLLED
    for (int l = 0; l < LANES; l++)
      block[l] = l < count ? load(&rows[l * stride + k].re, 2 * (length - k)) : Vector{};
    transpose(block);
    UNROLLED
    for (int i = 0; i < HALF; i++)
      if (k + i < length) x[slot ? slot[k + i] : k + i] = {block[2 * i], block[2 * i + 1]};
  }
}

// The way back.
inline void lanes_to_rows(const Lanes* x, const int32_t* slot, Size length, Size count, Size stride,
                          Scalar* rows) {
  for (Size k = 0; k < length; k += HALF) {
    Vector block[LANES];
    UNROLLED
    for (int i = 0; i < HALF; i++) {
      const Size at = std::min(k + i, length - 1);
      const Lanes& value = x[slot ? slot[at] : at];
      block[2 * i] = value.re, block[2 * i + 1] = value.im;
    }
    transpose(block);
    UNROLLED
    for (int l = 0; l < LANES; l++)
      if (l < count) store(&rows[l * stride + k].re, block[l], 2 * (length - k));
  }
}

// Complex transforms of rows, which may be done in place. Many rows share the lanes. To fill them
// from one long row, that is `split` into a matrix, whose columns and then rows are transformed.
class Transform {
 public:
  Transform(Size size, bool split)
      : size(size),
        across(split ? near_root(size) : 1),
        down(size / across.size),
        groups(split ? divide_up(across.size, LANES) : 0),
        fine(groups ? down.size : 0),
        coarse(groups * down.size) {
    for (int lane = 0; groups && lane < LANES; lane++)
      phasors(-double(lane) / size, down.size,
              [&](Size k, Scalar w) { set_lane(fine[k], lane, w); });
    for (Size group = 0; group < groups; group++)
      phasors(-double(group * LANES) / size, down.size,
              [&](Size k, Scalar w) { coarse[group * down.size + k] = w; });
  }

  // to = fft(from), or size * ifft(from)
  void apply(const Array<const complex64, 2>& from, bool inverse,
             const Array<complex64, 2>& to) const {
    const Size rows = from.shape(0);
    require(has_shape(from, rows, size) && has_shape(to, rows, size),
            "an array has the wrong shape");
    if (inverse)
      run<true>(scalars(from), size, rows, scalars(to), size);
    else
      run<false>(scalars(from), size, rows, scalars(to), size);
  }

  template <bool inverse>
  void run(const Scalar* from, Size from_stride, Size rows, Scalar* to, Size to_stride) const {
    if (groups) {
      for (Size row = 0; row < rows; row++)
        run_split<inverse>(from + row * from_stride, to + row * to_stride);
      return;
    }
    const Buffer<Lanes> x(size), work = down.workspace();
    const int32_t* slot = down.slot.data();
    for (Size row = 0; row < rows; row += LANES) {
      rows_to_lanes(from + row * from_stride, from_stride, rows - row, size,
                    inverse ? slot : nullptr, x);
      inverse ? down.inverse(x, work) : down.forward(x, work);
      lanes_to_rows(x, inverse ? nullptr : slot, size, rows - row, to_stride, to + row * to_stride);
    }
  }

 private:
  const Size size;
  const Fft across, down;  // the matrix's width and height
  const Size groups;       // of LANES columns
  const Buffer<Lanes> fine;
  std::vector<Scalar> coarse;  // with `fine`, exp(-2 pi i column bin / size)

  static Size near_root(Size size) {
    Size factor = std::max(Size(1), Size(std::sqrt(std::max(size, Size(0)))));
    while (size % factor) factor--;
    return factor;
  }

  // The inverse is the forward transform with real and imaginary parts exchanged.
  template <bool inverse>
  static INLINE Lanes oriented(const Lanes& a) {
    return inverse ? Lanes{a.im, a.re} : a;
  }

  // A processor does not foresee a walk down the columns of a matrix.
  static INLINE void prefetch_after(const Scalar* at) {
    __builtin_prefetch(at + 2 * LANES - 1, 0, 2);
    if (LANES * sizeof(Scalar) > ALIGNMENT) __builtin_prefetch(at + LANES + HALF - 1, 0, 2);
  }

  template <bool inverse>
  void run_split(const Scalar* from, Scalar* to) const {
    const Size width = across.size, height = down.size, padded = groups * LANES;
    const Buffer<Lanes> x(height), turned(divide_up(height, LANES) * padded);
    const Buffer<Lanes> work = down.workspace(), other_work = across.workspace();
    for (Size column = 0; column < width; column += LANES) {
      for (Size t = 0; t < height; t++) {
        const Scalar* own = from + t * width + column;
        x[t] = oriented<inverse>(load(own, width - column));
        prefetch_after(own);
      }
      down.forward(x, work);
      const Scalar* own = coarse.data() + column / LANES * height;
      for (Size bin = 0; bin < height; bin += LANES) {
        Vector re[LANES], im[LANES];
        UNROLLED
        for (int i = 0; i < LANES; i++) {
          const Size k = std::min(bin + i, height - 1);
          const Lanes value = x[down.slot[k]] * (fine[k] * own[k]);
          re[i] = value.re, im[i] = value.im;
        }
        transpose(re), transpose(im);
        UNROLLED
        for (int i = 0; i < LANES; i++) turned[bin / LANES * padded + column + i] = {re[i], im[i]};
      }
    }
    for (Size bin = 0; bin < height; bin += LANES) {
      Lanes* row = turned + bin / LANES * padded;
      across.forward(row, other_work);
      for (Size k = 0; k < width; k++) {
        store(to + k * height + bin, oriented<inverse>(row[across.slot[k]]), height - bin);
        prefetch_after(to + k * height + bin);
      }
    }
  }
};

// Transforms of real rows of an even size, as complex rows of half that size.
class RealTransform {
 public:
  RealTransform(Size size, bool split)
      : half(size / 2), transform(half, split), fine(1), coarse(half / 2 / LANES + 1) {
    require(size % 2 == 0, "the size is odd");
    phasors(-1.0 / size, LANES, [&](Size k, Scalar w) { set_lane(fine[0], k, w); });
    phasors(-double(LANES) / size, coarse.size(), [&](Size k, Scalar w) { coarse[k] = w; });
  }

  // spectra = factor * rfft(signals)
  void forward(const Array<const float, 2>& signals, float factor,
               const Array<complex64, 2>& spectra) const {
    const Size rows = signals.shape(0);
    require(has_shape(signals, rows, 2 * half) && has_shape(spectra, rows, half + 1),
            "an array has the wrong shape");
    Scalar* to = scalars(spectra);
    transform.run<false>(reinterpret_cast<const Scalar*>(signals.data()), half, rows, to, half + 1);
    for (Size row = 0; row < rows; row++, to += half + 1) {
      const Scalar first = to[0];
      untangle<false>(to, factor / 2, to);
      to[0] = {(first.re + first.im) * factor, 0}, to[half] = {(first.re - first.im) * factor, 0};
    }
  }

  // signals = factor * size * irfft(spectra)
  void inverse(const Array<const complex64, 2>& spectra, float factor,
               const Array<float, 2>& signals) const {
    const Size rows = signals.shape(0);
    require(has_shape(signals, rows, 2 * half) && has_shape(spectra, rows, half + 1),
            "an array has the wrong shape");
    const Scalar* from = scalars(spectra);
    Scalar* to = reinterpret_cast<Scalar*>(signals.data());
    for (Size row = 0; row < rows; row++, from += half + 1) {
      untangle<true>(from, factor, to + row * half);
      to[row * half] = {(from[0].re + from[half].re) * factor,
                        (from[0].re - from[half].re) * factor};
    }
    transform.run<true>(to, half, rows, to, half);
  }

 private:
  const Size half;
  const Transform transform;
  const Buffer<Lanes> fine;
  std::vector<Scalar> coarse;  // with `fine`, exp(-2 pi i bin / size)

  // Bins k and half - k of one transform give the same two bins of the other.
  template <bool inverse, class T>
  static INLINE void exchange(Complex<T>& low, Complex<T>& high, const Complex<T>& twiddle,
                              float factor) {
    const Complex<T> even = scale(low + conj(high), factor), turn = times_i(conj(twiddle));
    const Complex<T> odd = scale(low - conj(high), factor) * (inverse ? turn : conj(turn));
    low = even + odd, high = conj(even - odd);
  }

  template <bool inverse>
  void untangle(const Scalar* from, float factor, Scalar* to) const {
    for (Size start = 0; start <= half / 2; start += LANES) {
      const Lanes twiddle = fine[0] * coarse[start / LANES];
      const Size mirror = half - start - (LANES - 1);
      if (start && start + LANES <= mirror) {
        Lanes low = load(from + start), high = reversed(load(from + mirror));
        exchange<inverse>(low, high, twiddle, factor);
        store(to + start, low), store(to + mirror, reversed(high));
        continue;
      }
      for (Size k = std::max(start, Size(1)); k < start + LANES && k <= half / 2; k++) {
        Scalar low = from[k], high = from[half - k];
        exchange<inverse>(low, high, Scalar{twiddle.re[k - start], twiddle.im[k - start]}, factor);
        to[k] = low, to[half - k] = high;
      }
    }
  }
};
