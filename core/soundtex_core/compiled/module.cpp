// The compiled kernels, once for each instruction set. docs/compiled.md is the guide to them.
//
// kernels.h is included in one namespace for each vector width, and becomes a submodule if this
// processor can run it. Library headers come first, so that their code runs on any processor.
// The build compiles this file once for each VECTOR_BITS, side by side, and links the results.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

#ifdef __x86_64__
#include <cpuid.h>
#endif
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

namespace nb = nanobind;

#define PRAGMA(text) _Pragma(#text)
#define INLINE inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLLED PRAGMA(unroll)
#define BEGIN_TARGET(features) \
  PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define UNROLLED PRAGMA(GCC unroll 32)
#define BEGIN_TARGET(features) PRAGMA(GCC push_options) PRAGMA(GCC target(features))
#define END_TARGET PRAGMA(GCC pop_options)
#endif

// A C-ordered NumPy array. Any other type or layout of an output is refused, never copied.
template <class T, int dimensions>
using Array = nb::ndarray<T, nb::ndim<dimensions>, nb::c_contig, nb::device::cpu>;
using Size = std::ptrdiff_t;  // a count or an index. On Windows, `long` has only 32 bits
using complex64 = std::complex<float>;
using WithoutGil = nb::call_guard<nb::gil_scoped_release>;

static void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class A, class... Sizes>
static bool has_shape(const A& array, Sizes... sizes) {
  size_t axis = 0;
  return ((Size(array.shape(axis++)) == Size(sizes)) && ...);
}

#if VECTOR_BITS == 128
namespace baseline {  // SSE2 on x86-64, and NEON on arm64
constexpr int LANES = 4;
#include "kernels.h"
}  // namespace baseline

#elif VECTOR_BITS == 256 && defined(__x86_64__)
BEGIN_TARGET("avx2,fma")
namespace avx2 {
constexpr int LANES = 8;
#include "kernels.h"
}  // namespace avx2
END_TARGET

#elif VECTOR_BITS == 512 && defined(__x86_64__)
BEGIN_TARGET("avx512f,avx2,fma")
namespace avx512 {
constexpr int LANES = 16;
#include "kernels.h"
}  // namespace avx512
END_TARGET
#endif

#if VECTOR_BITS == 128
namespace avx2 {
void bind(nb::module_ module);
}
namespace avx512 {
void bind(nb::module_ module);
}

#ifdef __x86_64__
// The bits in the widest vectors that the processor has and the operating system saves.
// The processor is asked directly, as Zig's runtime answers no to `__builtin_cpu_supports`.
static int widest_vectors() {
  constexpr unsigned AVX_REGISTERS = 0x06, AVX512_REGISTERS = 0xe6;
  unsigned a, b, c, d, saved;
  __cpuid(1, a, b, c, d);
  if (!(c & bit_FMA) || !(c & bit_OSXSAVE)) return 128;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 128;
  if (!(b & bit_AVX2) || (saved & AVX_REGISTERS) != AVX_REGISTERS) return 128;
  if (!(b & bit_AVX512F) || (saved & AVX512_REGISTERS) != AVX512_REGISTERS) return 256;
  return 512;
}
#endif

#define MODULE(name) NB_MODULE(name, module)  // expands the name, which the build defines
MODULE(EXTENSION_NAME) {
  nb::set_leak_warnings(false);  // cached objects may outlive the interpreter
  baseline::bind(module.def_submodule("baseline"));
#ifdef __x86_64__
  if (widest_vectors() >= 256) avx2::bind(module.def_submodule("avx2"));
  if (widest_vectors() >= 512) avx512::bind(module.def_submodule("avx512"));
#endif
}
#endif
