// Vectors of LANES floats, in the notation that GCC and Clang share, and complex numbers of them.

typedef float Vector __attribute__((vector_size(4 * LANES)));
typedef int32_t Integers __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));
constexpr int HALF = LANES / 2;  // the complex numbers that fit in one vector

template <class T>
struct Complex {
  T re, im;
};
using Scalar = Complex<float>;  // laid out as NumPy's complex64
using Lanes = Complex<Vector>;  // one complex number in each lane

template <class T>
INLINE Complex<T> operator+(const Complex<T>& a, const Complex<T>& b) {
  return {a.re + b.re, a.im + b.im};
}

template <class T>
INLINE Complex<T> operator-(const Complex<T>& a, const Complex<T>& b) {
  return {a.re - b.re, a.im - b.im};
}

template <class T, class U>
INLINE Complex<T> operator*(const Complex<T>& a, const Complex<U>& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class T, class Real>
INLINE Complex<T> scale(const Complex<T>& a, const Real& factor) {
  return {a.re * factor, a.im * factor};
}

template <class T>
INLINE Complex<T> conj(const Complex<T>& a) {
  return {a.re, -a.im};
}

template <class T>
INLINE Complex<T> times_i(const Complex<T>& a) {
  return {-a.im, a.re};
}

// The real part of a times conj(b).
INLINE Vector dot(const Lanes& a, const Lanes& b) { return a.re * b.re + a.im * b.im; }

template <class... Options>
const Scalar* scalars(const nb::ndarray<const complex64, Options...>& array) {
  return reinterpret_cast<const Scalar*>(array.data());
}

template <class... Options>
Scalar* scalars(const nb::ndarray<complex64, Options...>& array) {
  return reinterpret_cast<Scalar*>(array.data());
}

// The lanes of vectors, as they lie in memory.
INLINE const float* floats(const void* vectors) { return static_cast<const float*>(vectors); }

// exp(2 pi i turns)
inline Complex<double> phasor(double turns) {
  return {std::cos(2 * M_PI * turns), std::sin(2 * M_PI * turns)};
}

// Calls store(k, exp(2 pi i k turns)) for k below count. Products in double precision are exact
// enough for floats, and much quicker than sines.
template <class Store>
void phasors(double turns, Size count, Store store) {
  const Complex<double> step = phasor(turns);
  Complex<double> value = {1, 0};
  for (Size k = 0; k < count; k++, value = value * step)
    store(k, Scalar{float(value.re), float(value.im)});
}

inline void set_lane(Lanes& lanes, int lane, Scalar value) {
  lanes.re[lane] = value.re, lanes.im[lane] = value.im;
}

constexpr Size divide_up(Size count, Size step) { return (count + step - 1) / step; }
constexpr Size round_up(Size count, Size step) { return divide_up(count, step) * step; }

constexpr Size ALIGNMENT = 64;  // bytes: a cache line, and the widest vector

template <class T>
T* aligned(const void* memory) {
  return reinterpret_cast<T*>(round_up(reinterpret_cast<intptr_t>(memory), ALIGNMENT));
}

// Aligned memory that starts with no particular values, unless it is `zeroed`.
template <class T>
class Buffer {
 public:
  explicit Buffer(Size count = 0, bool zeroed = false)
      : memory(new char[count * sizeof(T) + ALIGNMENT]), data(aligned<T>(memory.get())) {
#ifdef __SANITIZE_ADDRESS__  // or it would miss an overrun into the room left for alignment
    ASAN_POISON_MEMORY_REGION(memory.get(), count * sizeof(T) + ALIGNMENT);
    ASAN_UNPOISON_MEMORY_REGION(data, count * sizeof(T));
#endif
    if (zeroed) std::memset(data, 0, count * sizeof(T));
  }
  INLINE operator T*() const { return data; }

 private:
  std::unique_ptr<char[]> memory;
  T* data;
};

// The first `count` floats, or as many as fit, from any address. Other lanes are 0.
INLINE Vector load(const float* from, Size count = LANES) {
  Vector whole;
  if (__builtin_expect(count >= LANES, 1)) return std::memcpy(&whole, from, sizeof whole), whole;
  Vector part = {};
  if (count > 0) std::memcpy(&part, from, count * sizeof(float));
  return part;
}

INLINE void store(float* to, Vector value, Size count = LANES) {
  if (__builtin_expect(count >= LANES, 1)) return void(std::memcpy(to, &value, sizeof value));
  const Vector part = value;
  if (count > 0) std::memcpy(to, &part, count * sizeof(float));
}

// As `load` and `store`, for floats that lie `stride` apart.
inline Vector gather(const float* from, Size count, Size stride) {
  Vector value = {};
  for (Size lane = 0; lane < count && lane < LANES; lane++) value[lane] = from[lane * stride];
  return value;
}

inline void scatter(Vector value, Size count, float* to, Size stride) {
  for (Size lane = 0; lane < count && lane < LANES; lane++) to[lane * stride] = value[lane];
}

INLINE Vector sqrt(Vector x) {
  Vector root;  // compilers make one instruction of this loop
  for (int lane = 0; lane < LANES; lane++) root[lane] = __builtin_sqrtf(x[lane]);
  return root;
}

INLINE double total(Vector value) {
  double sum = 0;
  for (int lane = 0; lane < LANES; lane++) sum += value[lane];
  return sum;
}

// Lane l of the result is lane source(l) of a and b laid end to end.
template <int (*source)(int), int... lane>
INLINE Vector shuffle(Vector a, Vector b, std::integer_sequence<int, lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, source(lane)...);
#else
  return __builtin_shuffle(a, b, Integers{source(lane)...});
#endif
}

template <int (*source)(int)>
INLINE Vector shuffle(Vector a, Vector b) {
  return shuffle<source>(a, b, std::make_integer_sequence<int, LANES>());
}

// Patterns for `shuffle`, in pairs: `half` is 0 or 1.
template <int half>  // interleaves within each run of four lanes, which every processor does well
constexpr int zip_fours(int l) {
  return l / 4 * 4 + 2 * half + l % 4 / 2 + l % 2 * LANES;
}
template <int half, int run>  // takes every other run of lanes, from a and b in turn
constexpr int swap_runs(int l) {
  return (l & run ? LANES + l - run : l) + half * run;
}
template <int half>
constexpr int zip(int l) {
  return half * HALF + l / 2 + l % 2 * LANES;
}
template <int half>
constexpr int unzip(int l) {
  return 2 * l + half;
}
constexpr int backwards(int l) { return LANES - 1 - l; }

// Between an array of complex numbers and one of them in each lane.
INLINE Lanes load(const Scalar* from, Size count = LANES) {
  const Vector a = load(&from->re, 2 * count), b = load(&from->re + LANES, 2 * count - LANES);
  return {shuffle<unzip<0>>(a, b), shuffle<unzip<1>>(a, b)};
}

INLINE void store(Scalar* to, const Lanes& value, Size count = LANES) {
  store(&to->re, shuffle<zip<0>>(value.re, value.im), 2 * count);
  store(&to->re + LANES, shuffle<zip<1>>(value.re, value.im), 2 * count - LANES);
}

INLINE Lanes reversed(const Lanes& a) {
  return {shuffle<backwards>(a.re, a.re), shuffle<backwards>(a.im, a.im)};
}

template <int run = 4>
INLINE void transpose_runs(Vector* rows) {
  if constexpr (run < LANES) {
    UNROLLED
    for (int i = 0; i < LANES; i++) {
      if (i & run) continue;
      const Vector a = rows[i], b = rows[i + run];
      rows[i] = shuffle<swap_runs<0, run>>(a, b), rows[i + run] = shuffle<swap_runs<1, run>>(a, b);
    }
    transpose_runs<2 * run>(rows);
  }
}

// Transposes LANES vectors in place.
INLINE void transpose(Vector* rows) {
  UNROLLED
  for (int i = 0; i < LANES; i += 4) {
    UNROLLED
    for (int round = 0; round < 2; round++) {
      const Vector a = rows[i], b = rows[i + 1], c = rows[i + 2], d = rows[i + 3];
      rows[i] = shuffle<zip_fours<0>>(a, c), rows[i + 1] = shuffle<zip_fours<1>>(a, c);
      rows[i + 2] = shuffle<zip_fours<0>>(b, d), rows[i + 3] = shuffle<zip_fours<1>>(b, d);
    }
  }
  transpose_runs(rows);
}

INLINE Vector add_zipped(Vector a, Vector b) {
  return shuffle<zip_fours<0>>(a, b) + shuffle<zip_fours<1>>(a, b);
}

// Lane i of the result is the sum of the lanes of rows[i]: a transpose that adds as it goes.
template <int count = LANES>
INLINE Vector totals(const Vector* rows) {
  if constexpr (count == 4) {
    return add_zipped(add_zipped(rows[0], rows[2]), add_zipped(rows[1], rows[3]));
  } else {
    const Vector a = totals<count / 2>(rows), b = totals<count / 2>(rows + count / 2);
    return shuffle<swap_runs<0, count / 2>>(a, b) + shuffle<swap_runs<1, count / 2>>(a, b);
  }
}

// Adding this rounds a small float to a whole number, which then lies in the lowest bits.
constexpr float ROUNDER = 12582912;
constexpr int32_t ROUNDER_BITS = 0x4b400000, ROOT_HALF_BITS = 0x3f3504f3, MANTISSA = 23;

// For positive x that is not subnormal. With x = 2^k f and f near 1, log f is a series in t.
INLINE Vector log2(Vector x) {
  const Integers k = ((Integers)x - ROOT_HALF_BITS) >> MANTISSA;
  const Vector f = (Vector)((Bits)x - ((Bits)k << MANTISSA)), t = (f - 1) / (f + 1), u = t * t;
  const Vector series = 2.88539042f + u * (0.96158886f + u * 0.59575966f);
  return ((Vector)(k + ROUNDER_BITS) - ROUNDER) + t * series;
}

// For y between -126 and 127, to about 2 parts in 10^7.
INLINE Vector exp2(Vector y) {
  const Vector shifted = y + ROUNDER, r = y - (shifted - ROUNDER), s = r * r;
  const Vector series = (1.00000008f + r * 0.69314719f) +
                        s * ((0.24022107f + r * 0.05550357f) + s * (0.00967603f + r * 0.00133909f));
  return (Vector)((Bits)series + ((Bits)shifted << MANTISSA));
}
