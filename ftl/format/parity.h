// Each bundle carries the *parity* of the header and records of the bundle before it: their length,
// and the XOR of their blocks. With that, recovery can rebuild any one block of them.
//
// A parity has no checksum. What is rebuilt from it is verified by the original's own.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"
#include "ftl/device/device.h"
#include "ftl/format/bundle.h"

namespace alphafs {

class Parity {
 public:
  static constexpr size_t kMaxEncodedBytes = sizeof(uint32_t) + kBlockSize;

  // `head` is a bundle's header and records.
  explicit Parity(absl::string_view head);
  // The parity that `bundle` carries, if any. `bytes` are the bundle's, up to its payload or more.
  static std::optional<Parity> In(const Bundle& bundle, absl::string_view bytes);

  std::string Encode() const;
  size_t head_bytes() const { return head_bytes_; }

  // Takes each block of `damaged`, which has head_bytes(), for the wrong one in turn. Returns the
  // first outcome that `is_intact` accepts.
  std::optional<std::string> Rebuild(absl::string_view damaged,
                                     absl::FunctionRef<bool(absl::string_view)> is_intact) const;

 private:
  Parity(size_t head_bytes, absl::string_view sum) : head_bytes_(head_bytes), sum_(sum) {}

  size_t head_bytes_;
  std::string sum_;  // One block, or all of a head that is shorter.
};

}  // namespace alphafs
