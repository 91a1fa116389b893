// What the frozen volumes of format version 1 hold. Neither they nor this may change.
//
// Each has two directories with the same contents: "old" was made before the last checkpoint, and
// "new" after it, so that in the volume that was cut off it is in the log alone.
#pragma once

#include <cstdint>
#include <ctime>
#include <string>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace alphafs::test::v1 {

inline constexpr uint64_t kPage = 4096;
inline constexpr uint64_t kFirstSize = 6 << 20;
inline constexpr uint64_t kGrownSize = 7 << 20;
inline constexpr uint64_t kFarOffset = uint64_t{1} << 40;
inline constexpr uint64_t kChurnPages = 96;
inline constexpr timespec kLongAgo = {-86'400, 123'456'789};
inline constexpr char kOddName[] = "\xce\xb1 \n\xff";

// Says what it is on every line, and compresses well.
inline std::string Text(absl::string_view label, size_t bytes) {
  std::string text;
  while (text.size() < bytes) absl::StrAppend(&text, label, " ", text.size() / kPage, "\n");
  return text.substr(0, bytes);
}

// user::rw- user:7:r-- group::r-- mask::r-- other::---
inline std::string AclBytes() {
  return absl::HexStringToBytes(
      "02000000"
      "01000600ffffffff"
      "0200040007000000"
      "04000400ffffffff"
      "10000400ffffffff"
      "20000000ffffffff");
}

}  // namespace alphafs::test::v1
