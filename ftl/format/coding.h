// The numbers and strings that everything stored is made of. Fixed-width numbers are little-endian.
#pragma once

#include <cstdint>
#include <string>

#include "absl/strings/string_view.h"

namespace alphafs {

// Appends to a string that the caller owns.
class Encoder {
 public:
  explicit Encoder(std::string& out) : out_(out) {}

  void Byte(uint8_t value) { out_.push_back(static_cast<char>(value)); }
  void Fixed32(uint32_t value) { Fixed(value, 4); }
  void Fixed64(uint64_t value) { Fixed(value, 8); }
  void Varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) Byte(value | 0x80);
    Byte(value);
  }
  // For keys: the encodings sort as the numbers do. A count of bytes, then those, highest first.
  void Ordered(uint64_t value) {
    const int bytes = value == 0 ? 0 : 8 - __builtin_clzll(value) / 8;
    Byte(bytes);
    for (int i = bytes - 1; i >= 0; --i) Byte(value >> (8 * i));
  }
  void Raw(absl::string_view bytes) { out_.append(bytes.data(), bytes.size()); }
  void String(absl::string_view bytes) {
    Varint(bytes.size());
    Raw(bytes);
  }

 private:
  void Fixed(uint64_t value, int bytes) {
    for (int i = 0; i < bytes; ++i) Byte(value >> (8 * i));
  }

  std::string& out_;
};

// Reads bytes that cannot be trusted. After the first fault everything reads as zero or empty and
// ok() is false, so that callers need to check only once.
class Decoder {
 public:
  explicit Decoder(absl::string_view in) : in_(in) {}

  bool ok() const { return ok_; }
  bool empty() const { return in_.empty(); }
  // All was read, and nothing more.
  bool done() const { return ok_ && in_.empty(); }
  absl::string_view rest() const { return in_; }
  void Require(bool condition) {
    if (condition) return;
    ok_ = false;
    in_ = {};
  }

  uint8_t Byte() { return Fixed(1); }
  uint32_t Fixed32() { return Fixed(4); }
  uint64_t Fixed64() { return Fixed(8); }
  uint64_t Varint(uint64_t max = UINT64_MAX) {
    uint64_t value = 0;
    uint8_t byte = 0x80;
    for (int shift = 0; shift < 64 && byte >= 0x80; shift += 7) {
      byte = Byte();
      value |= uint64_t{byte & 0x7fU} << shift;
      if (shift == 63) Require(byte <= 1);
    }
    Require(byte < 0x80 && value <= max);
    return ok_ ? value : 0;
  }
  uint64_t Ordered() {
    const uint8_t bytes = Byte();
    Require(bytes <= 8);
    uint64_t value = 0;
    for (const char byte : Raw(bytes)) value = value << 8 | static_cast<uint8_t>(byte);
    return value;
  }
  absl::string_view Raw(uint64_t bytes) {
    Require(bytes <= in_.size());
    const absl::string_view taken = in_.substr(0, bytes);
    in_.remove_prefix(taken.size());
    return taken;
  }
  absl::string_view String() { return Raw(Varint()); }

 private:
  uint64_t Fixed(int bytes) {
    uint64_t value = 0;
    int shift = 0;
    for (const char byte : Raw(bytes)) {
      value |= uint64_t{static_cast<uint8_t>(byte)} << shift;
      shift += 8;
    }
    return value;
  }

  absl::string_view in_;
  bool ok_ = true;
};

}  // namespace alphafs
