// A recording's samples, before any model: unpacked from a file's bytes, and surveyed.
// signals/pcm.py has the same in NumPy.

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the processor is not little-endian");

// One audio channel of frames that are FRAME bytes long, or `frame` if FRAME is 0. A sample is the
// top BYTES of a little-endian word, so that the word starts before it. Compilers vectorise this.
template <int BYTES, int FRAME>
void unpack_channel(const uint8_t* words, Size frame, Size count, float* __restrict samples) {
  for (Size t = 0; t < count; t++) {
    int32_t word;
    std::memcpy(&word, words + t * (FRAME ? FRAME : frame), sizeof word);
    samples[t] = float(word >> 8 * (4 - BYTES)) * (1.0f / (1 << (8 * BYTES - 1)));
  }
}

// samples[channel, t] = interleaved integers of 2 or 3 bytes, with full scale at 1. `data` starts
// with 4 - `bytes` others.
inline void unpack(const Array<const uint8_t, 1>& data, Size bytes,
                   const Array<float, 2>& samples) {
  const Size channels = samples.shape(0), count = samples.shape(1), frame = bytes * channels;
  require((bytes == 2 || bytes == 3) && Size(data.size()) == 4 - bytes + count * frame,
          "the bytes do not fit the samples");
  auto* unpacked = bytes == 2 ? unpack_channel<2, 0> : unpack_channel<3, 0>;
  if (bytes == 2 && channels == 2) unpacked = unpack_channel<2, 4>;
  for (Size channel = 0; channel < channels; channel++)
    unpacked(data.data() + channel * bytes, frame, count, samples.data() + channel * count);
}

// The lowest sample, the highest, the sum of squares, and the count of those that are not 0.
// A NaN shows only in the sum.
template <class T>
std::tuple<T, T, double, Size> levels(const Array<const T, 1>& samples) {
  typedef T Several __attribute__((vector_size(sizeof(Vector))));
  constexpr Size STEP = sizeof(Several) / sizeof(T);
  constexpr Size RUN = 128 * STEP;  // a longer sum of floats would lose digits
  const Size count = samples.size();
  require(count > 0, "there are no samples");
  const T* x = samples.data();
  const Several zeros = {}, ones = zeros + 1;
  Several lows = zeros + x[0], highs = lows;
  double energy = 0;
  Size sounding = 0, t = 0;
  while (t + STEP <= count) {
    Several value, squares = {}, counts = {};
    for (const Size stop = std::min(t + RUN, count); t + STEP <= stop; t += STEP) {
      std::memcpy(&value, x + t, sizeof value);
      lows = value < lows ? value : lows, highs = value > highs ? value : highs;
      squares += value * value;
      counts += value != zeros ? ones : zeros;
    }
    for (int lane = 0; lane < STEP; lane++) energy += squares[lane], sounding += Size(counts[lane]);
  }
  T lowest = x[0], highest = x[0];
  for (int lane = 0; lane < STEP; lane++)
    lowest = std::min(lowest, T(lows[lane])), highest = std::max(highest, T(highs[lane]));
  for (; t < count; t++) {
    lowest = std::min(lowest, x[t]), highest = std::max(highest, x[t]);
    energy += x[t] * x[t], sounding += x[t] != 0;
  }
  return {lowest, highest, energy, sounding};
}
