#include "dense/clipping.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#include "support/threads.hpp"

namespace nearpoint::dense {
namespace {

constexpr Index kChunkEntries = 1 << 15;  // in the rows that a thread takes at a time

// One row of an argument, as it was given.
struct Source {
  const void* data = nullptr;
  bool single = false, each = false;  // float32; one number for each entry

  double front() const {
    return single ? *static_cast<const float*>(data) : *static_cast<const double*>(data);
  }
  template <class Loop>
  bool read(const Loop& loop) const {
    return single ? loop(static_cast<const float*>(data)) : loop(static_cast<const double*>(data));
  }
};

Source source_of(const Batch& batch, Index block, PerRow::Target target, Index row, Values shared) {
  for (const PerRow& own : batch.arguments) {
    if (own.target == target && (own.block == block || target == PerRow::kPoint)) {
      return {own.data + row * own.stride, own.single, shared.step != 0};
    }
  }
  return {shared.data, false, shared.step != 0};
}

// Rounding keeps the order of numbers, so clipping to rounded bounds gives the rounded answer. When
// the points and a centre are both float32, the radius is rounded to float32 too.
template <class T>
class Bounds {
 public:
  explicit Bounds(Index size) : size_(size) {}

  bool clip(const Batch& batch, Index row, T* x) {
    least_ = -kInfinity;
    most_ = kInfinity;
    filled_ = false;
    last_ = {};
    below_ = above_ = kInfinity;
    for (Index index = 0; index < count_of(batch.shared.blocks); ++index) {
      const Block& block = batch.shared.blocks[index];
      const Source first = source_of(batch, index, PerRow::kFirst, row, block.first);
      if (block.kind == Kind::kBox) {
        const Source second = source_of(batch, index, PerRow::kSecond, row, block.second);
        if (!add(first, 0, kInfinity) || !add(second, kInfinity, 0)) return false;
        continue;
      }
      const double radius = source_of(batch, index, PerRow::kNumber, row, {&block.number}).front();
      if (!(radius >= 0 && radius < kInfinity) || !add(first, radius, radius)) return false;
    }
    const auto* y = static_cast<const T*>(source_of(batch, 0, PerRow::kPoint, row, {}).data);
    if (!(least_ <= most_)) return false;
    if (!last_.each) return finish(y, x, constant(T{0}), constant(-kEnd), constant(kEnd));
    return last_.read([&](const auto* values) {
      return filled_ ? finish(y, x, entries(values), entries(lower_.data()), entries(upper_.data()))
                     : finish(y, x, entries(values), constant(-kEnd), constant(kEnd));
    });
  }

 private:
  template <class Value>
  using Sum = std::common_type_t<T, Value>;
  static constexpr T kEnd = std::numeric_limits<T>::infinity();
  template <class Value>
  static auto entries(const Value* data) {
    return [data](Index i) { return data[i]; };
  }
  static T raised(T value, T bound) { return bound > value ? bound : value; }
  static T lowered(T value, T bound) { return bound < value ? bound : value; }
  static auto constant(T value) {
    return [value](Index) { return value; };
  }

  // Bound x by value − below and value + above. An infinite value makes one of them NaN, and the
  // order of the comparisons leaves that one out.
  bool add(Source source, double below, double above) {
    if (!source.each) {
      const double value = source.front();
      least_ = std::max(least_, value - below);
      most_ = std::min(most_, value + above);
      return !std::isnan(value);
    }
    // The last array is read only in the final sweep, so one alone needs no buffer.
    const bool valid = !last_.each || last_.read([&](const auto* values) { return store(values); });
    last_ = source;
    below_ = below;
    above_ = above;
    return valid;
  }

  template <class Value>
  bool store(const Value* values) {
    if (!std::exchange(filled_, true)) {
      lower_.assign(size_, -kEnd);
      upper_.assign(size_, kEnd);
    }
    return simd::run([values, below = static_cast<Sum<Value>>(below_),
                      above = static_cast<Sum<Value>>(above_), size = size_, lower = lower_.data(),
                      upper = upper_.data()] {
      int faults = 0;
      for (Index i = 0; i < size; ++i) {
        const Value value = values[i];
        lower[i] = raised(lower[i], static_cast<T>(value - below));
        upper[i] = lowered(upper[i], static_cast<T>(value + above));
        faults |= static_cast<int>(std::isnan(value));
      }
      return faults == 0;
    });
  }

  template <class Last, class Old>
  bool finish(const T* y, T* x, Last last, Old low, Old high) const {
    using Value = decltype(last(0));
    const auto below = static_cast<Sum<Value>>(below_), above = static_cast<Sum<Value>>(above_);
    const T least = static_cast<T>(least_), most = static_cast<T>(most_);
    return simd::run([=, size = size_] {
      int faults = 0;
      for (Index i = 0; i < size; ++i) {
        const Value value = last(i);
        const T given = y[i];
        const T lower = raised(raised(least, low(i)), static_cast<T>(value - below));
        const T upper = lowered(lowered(most, high(i)), static_cast<T>(value + above));
        const T answer = lowered(upper, raised(lower, given));
        x[i] = answer;
        faults |= static_cast<int>(lower > upper) | static_cast<int>(std::isnan(value)) |
                  static_cast<int>(given * 0 + answer * 0 != 0);
      }
      return faults == 0;
    });
  }

  Index size_;
  std::vector<T> lower_, upper_;
  double least_ = 0, most_ = 0;  // the bounds that all entries share
  Source last_;
  double below_ = 0, above_ = 0;  // of `last_`
  bool filled_ = false;
};

template <class T>
bool clip_as(const Batch& batch, int threads, T* answers) {
  const Index n = batch.shared.size, chunk = std::max<Index>(kChunkEntries / n, 1);
  std::atomic<bool> valid{true};
  parallel_for((batch.rows + chunk - 1) / chunk, threads, [&](Index index, int) {
    Bounds<T> bounds(n);
    for (Index row = index * chunk; row < std::min(batch.rows, (index + 1) * chunk); ++row) {
      if (!bounds.clip(batch, row, answers + row * n)) valid = false;
    }
  });
  return valid;
}

}  // namespace

bool clip_rows(const Batch& batch, bool single, int threads, void* answers) {
  const std::vector<Block>& blocks = batch.shared.blocks;
  const auto bounds_entries = [](const Block& block) { return block.bounds_entries(); };
  if (!std::all_of(blocks.begin(), blocks.end(), bounds_entries)) return false;
  return single ? clip_as(batch, threads, static_cast<float*>(answers))
                : clip_as(batch, threads, static_cast<double*>(answers));
}

}  // namespace nearpoint::dense
