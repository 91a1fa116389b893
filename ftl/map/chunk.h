// A *chunk* holds the entries of 64 neighbouring pages, one in each *slot*, and is stored under one
// key. Not thread-safe.
//
// A sequential write then costs one key for 64 pages. A scattered write stores only the slots it
// changed, as a partial chunk that the database merges into the older one.
#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

inline constexpr uint64_t kChunkPages = 64;

class Chunk {
 public:
  // Bit i is set if slot i has an entry.
  uint64_t present() const { return present_; }
  const std::vector<PageEntry>& entries() const { return entries_; }
  size_t heap_bytes() const { return entries_.capacity() * sizeof(PageEntry); }

  std::optional<PageEntry> Get(int slot) const {
    if ((present_ >> slot & 1) == 0) return std::nullopt;
    return entries_[Rank(slot)];
  }
  void Set(int slot, const std::optional<PageEntry>& entry);

  // Encodes the slots whose bits are set in `slots`: each one's entry, or that it has none.
  std::string Encode(uint64_t slots) const;
  // Replaces the slots that `encoded` holds, and returns their bits; nothing if it is malformed.
  std::optional<uint64_t> Overlay(absl::string_view encoded);

 private:
  int Rank(int slot) const { return std::popcount(present_ & ((uint64_t{1} << slot) - 1)); }

  uint64_t present_ = 0;
  std::vector<PageEntry> entries_;
};

}  // namespace alphafs
