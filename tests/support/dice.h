// Seeded random choices that come out the same with every standard library. Not thread-safe.
#pragma once

#include <cstdint>
#include <cstring>
#include <iterator>
#include <string>

#include "absl/types/span.h"

namespace alphafs::test {

class Dice {
 public:
  explicit Dice(uint64_t seed) : state_(seed) { state_ = Next(); }

  // SplitMix64.
  uint64_t Next() {
    uint64_t value = state_ += 0x9e3779b97f4a7c15;
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
  }
  uint64_t Below(uint64_t end) { return Next() % end; }
  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }
  bool Percent(uint64_t chance) { return Below(100) < chance; }

  template <typename T>
  T OneOf(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }
  template <typename Container>
  auto& Pick(Container& choices) {
    return *std::next(choices.begin(), Below(choices.size()));
  }

  void Fill(absl::Span<char> bytes) {
    for (; bytes.size() >= sizeof state_; bytes.remove_prefix(sizeof state_)) {
      const uint64_t word = Next();
      std::memcpy(bytes.data(), &word, sizeof word);
    }
    for (char& byte : bytes) byte = static_cast<char>(Next());
  }
  // These do not compress.
  std::string Bytes(size_t count) {
    std::string bytes(count, '\0');
    Fill(absl::MakeSpan(bytes));
    return bytes;
  }

 private:
  uint64_t state_;
};

}  // namespace alphafs::test
