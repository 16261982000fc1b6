// LANES Fourier transforms at once, one in each lane, in place and of any size.
//
// Signals are in their natural order. Spectra are not: bin k lies at slot[k], which saves a pass
// to sort them. Neither direction divides by the size.

// a[m] becomes the sum over k of a[k] exp(2 pi i m k / R).
template <int R>
INLINE void butterfly(Lanes* a) {
  if constexpr (R == 2) {
    const Lanes sum = a[0] + a[1];
    a[1] = a[0] - a[1], a[0] = sum;
  } else if constexpr (R == 4) {
    const Lanes s = a[0] + a[2], d = a[0] - a[2], t = a[1] + a[3], u = times_i(a[1] - a[3]);
    a[0] = s + t, a[1] = d + u, a[2] = s - t, a[3] = d - u;
  } else {  // an odd prime: inputs k and R - k share a cosine and a sine
    const Lanes first = a[0];
    Lanes sums[R / 2], differences[R / 2];
    UNROLLED
    for (int k = 1; k <= R / 2; k++) {
      sums[k - 1] = a[k] + a[R - k], differences[k - 1] = a[k] - a[R - k];
      a[0] = a[0] + sums[k - 1];
    }
    UNROLLED
    for (int m = 1; m <= R / 2; m++) {
      Lanes even = first, odd;
      UNROLLED
      for (int k = 1; k <= R / 2; k++) {
        const double angle = 2 * M_PI * m * k / R;
        const Lanes term = scale(differences[k - 1], float(__builtin_sin(angle)));
        even = even + scale(sums[k - 1], float(__builtin_cos(angle)));
        odd = k == 1 ? term : odd + term;
      }
      a[m] = even + times_i(odd), a[R - m] = even - times_i(odd);
    }
  }
}

// One butterfly, on R values that lie `stride` apart.
template <int R, bool inverse, bool twiddled>
INLINE void combine(Lanes* x, Size stride, const Scalar* twiddles) {
  Lanes a[R];
  UNROLLED
  for (int k = 0; k < R; k++) {
    a[k] = {x[k * stride].re, x[k * stride].im};
    if (inverse && twiddled && k) a[k] = a[k] * twiddles[k - 1];
  }
  butterfly<R>(a);
  UNROLLED
  for (int k = 0; k < R; k++) {
    Lanes value = a[inverse ? k : (R - k) % R];
    if (!inverse && twiddled && k) value = value * conj(twiddles[k - 1]);
    x[k * stride].re = value.re, x[k * stride].im = value.im;
  }
}

// Joins each R neighbouring transforms of size `stride` into one; forwards, it splits them.
template <int R, bool inverse>
void radix_pass(Lanes* x, Size length, Size stride, const Scalar* twiddles) {
  for (Lanes* block = x; block < x + length; block += R * stride) {
    combine<R, inverse, false>(block, stride, nullptr);
    for (Size j = 1; j < stride; j++)
      combine<R, inverse, true>(block + j, stride, twiddles + j * (R - 1));
  }
}

class Fft {
 public:
  const Size size;
  std::vector<int32_t> slot;

  explicit Fft(Size size) : size(size), rough(size) {
    require(size > 0 && size < (Size(1) << 29), "a transform's size is out of range");
    add_passes<4>(), add_passes<2>(), add_passes<3>(), add_passes<5>(), add_passes<11>();
    add_passes<7>();
    for (Size k = 0; k < rough; k++) slot.push_back(k);
    for (auto pass = passes.rbegin(); pass != passes.rend(); ++pass) {
      std::vector<int32_t> inner(pass->radix * pass->stride);
      inner.swap(slot);
      for (Size k = 0; k < pass->stride; k++)
        for (int r = 0; r < pass->radix; r++)
          slot[k * pass->radix + r] = r * pass->stride + inner[k];
    }
    if (rough > 1) plan_chirp();
  }

  // The working memory that a transform needs.
  Buffer<Lanes> workspace() const { return Buffer<Lanes>(padded ? padded->size : 0); }
  void forward(Lanes* x, Lanes* work) const { run<false>(x, size, 0, work); }
  void inverse(Lanes* x, Lanes* work) const { run<true>(x, size, 0, work); }

 private:
  static constexpr Size CACHED = 24 * 1024 / sizeof(Lanes);  // values that fit the nearest cache

  struct Pass {
    int radix;
    Size stride;
    void (*run[2])(Lanes*, Size, Size, const Scalar*);  // forward, inverse
    std::vector<Scalar> twiddles;
  };
  std::vector<Pass> passes;  // from the longest stride to the shortest
  Size rough;                // what is left of the size: the product of its primes above 11
  std::unique_ptr<Fft> padded;
  std::vector<Scalar> chirp, chirp_spectrum;

  template <int R>
  void add_passes() {
    for (; rough % R == 0; rough /= R) {
      Pass pass = {R, rough / R, {radix_pass<R, false>, radix_pass<R, true>}, {}};
      pass.twiddles.resize(pass.stride * (R - 1));
      for (int k = 1; k < R; k++)
        phasors(double(k) / rough, pass.stride,
                [&](Size j, Scalar w) { pass.twiddles[j * (R - 1) + k - 1] = w; });
      passes.push_back(std::move(pass));
    }
  }

  // Depth first while the data is too large for the cache, and pass by pass once it fits.
  template <bool inverse>
  void run(Lanes* x, Size length, size_t level, Lanes* work) const {
    if (level == passes.size()) {
      for (Size at = 0; rough > 1 && at < length; at += rough) bluestein<inverse>(x + at, work);
      return;
    }
    const Pass& pass = passes[level];
    const Size piece = length > CACHED ? pass.stride : length;
    if (!inverse) pass.run[0](x, length, pass.stride, pass.twiddles.data());
    for (Size at = 0; at < length; at += piece) run<inverse>(x + at, piece, level + 1, work);
    if (inverse) pass.run[1](x, length, pass.stride, pass.twiddles.data());
  }

  // Bluestein's method makes a transform of size `rough` a convolution with a chirp, which a
  // longer transform of a convenient size computes.
  void plan_chirp() {
    Size length = 4 * rough;
    for (Size odd : {1, 3, 5, 7, 9, 15, 25, 35, 45}) {
      while (odd < 2 * rough - 1) odd *= 2;
      length = std::min(length, odd);
    }
    padded = std::make_unique<Fft>(length);
    Buffer<Lanes> response(length, true);
    for (Size k = 0; k < rough; k++) {
      const Complex<double> w = phasor(double(k * k % (2 * rough)) / (2 * rough));
      chirp.push_back({float(w.re), float(w.im)});
      for (Size at : {k, (length - k) % length})
        set_lane(response[at], 0, scale(conj(chirp[k]), 1.0f / length));
    }
    padded->forward(response, nullptr);
    for (Size k = 0; k < length; k++)
      chirp_spectrum.push_back({response[k].re[0], response[k].im[0]});
  }

  template <bool inverse>
  void bluestein(Lanes* x, Lanes* work) const {
    for (Size k = 0; k < rough; k++) work[k] = (inverse ? x[k] : conj(x[k])) * chirp[k];
    std::memset(work + rough, 0, (padded->size - rough) * sizeof(Lanes));
    padded->forward(work, nullptr);
    for (Size k = 0; k < padded->size; k++) work[k] = work[k] * chirp_spectrum[k];
    padded->inverse(work, nullptr);
    for (Size k = 0; k < rough; k++) x[k] = inverse ? work[k] * chirp[k] : conj(work[k] * chirp[k]);
  }
};
