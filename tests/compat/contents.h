// What the frozen volumes of each format hold. Neither they nor this may change.
//
// Each has two directories with the same contents: "old" was made before the last checkpoint, and
// "new" after it, so that in the volume that was cut off it is in the log alone.
// Those of format 2 also have a label, and a file "patched" in each directory.
#pragma once

#include <cstdint>
#include <ctime>
#include <string>

#include "absl/strings/str_cat.h"
#include "tests/support/hex.h"

namespace alphafs::test::frozen {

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

inline constexpr char kLabel[] = "frozen \xce\xb1";

// Each of the first two pages was logged whole and then patched, and the third is patched alone.
inline std::string PatchedText() {
  return Text("patched", 2 * kPage).replace(100, 5, "first").replace(kPage + 7, 6, "second") +
         "end";
}

// user::rw- user:7:r-- group::r-- mask::r-- other::---
inline std::string AclBytes() {
  return FromHex(
      "02000000"
      "01000600ffffffff"
      "0200040007000000"
      "04000400ffffffff"
      "10000400ffffffff"
      "20000000ffffffff");
}

}  // namespace alphafs::test::frozen
