// The identity of a page, which every layer shares.
#pragma once

#include <compare>
#include <cstdint>
#include <utility>

namespace alphafs {

// Inode numbers are never used twice in a volume's life.
enum class Ino : uint64_t {};

// The position of a page within its file, counted in pages.
using PageIndex = uint64_t;
inline constexpr PageIndex kEndOfFile = UINT64_MAX;

struct PageId {
  Ino ino{};
  PageIndex index = 0;

  friend bool operator==(const PageId&, const PageId&) = default;
  friend auto operator<=>(const PageId&, const PageId&) = default;
  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const PageId& page) {
    return Hash::combine(std::move(hash), page.ino, page.index);
  }
};

// Beyond every page.
inline constexpr PageId kEndOfPages{Ino{UINT64_MAX}, 0};

// The pages of one file from `first` up to, and without, `end`.
struct PageRange {
  Ino ino{};
  PageIndex first = 0;
  PageIndex end = kEndOfFile;

  bool Contains(PageId page) const {
    return page.ino == ino && page.index >= first && page.index < end;
  }
};

}  // namespace alphafs
