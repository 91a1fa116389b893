// An array that grows and shrinks at its end without ever copying its elements, so that no call
// pauses for long and memory follows the size. Not thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

namespace alphafs {

template <typename T>
class ChunkedVector {
 public:
  size_t size() const { return size_; }

  T& operator[](size_t i) { return (*chunks_[i / kChunk])[i % kChunk]; }
  const T& operator[](size_t i) const { return (*chunks_[i / kChunk])[i % kChunk]; }
  // Up to `count` elements from `first`, which is a multiple of `count`, a small power of two.
  // Such a group never spans two chunks.
  std::span<const T> Group(size_t first, size_t count) const {
    if (first >= size_) return {};
    return {&(*this)[first], std::min(count, size_ - first)};
  }

  T& back() { return (*this)[size_ - 1]; }

  void push_back(const T& value) {
    if (size_ == chunks_.size() * kChunk) chunks_.push_back(std::make_unique<Chunk>());
    (*this)[size_++] = value;
  }

  void pop_back() {
    // One empty chunk stays, or a size that hovers at a chunk's edge would allocate every time.
    if (--size_ + 2 * kChunk <= chunks_.size() * kChunk) chunks_.pop_back();
  }

 private:
  static constexpr size_t kChunk = 512;
  using Chunk = std::array<T, kChunk>;

  std::vector<std::unique_ptr<Chunk>> chunks_;
  size_t size_ = 0;
};

}  // namespace alphafs
