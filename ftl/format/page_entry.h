// What the page map knows of one page.
#pragma once

#include <algorithm>
#include <cstdint>

#include "ftl/base/page_id.h"
#include "ftl/format/coding.h"
#include "ftl/format/geometry.h"
#include "ftl/options.h"

namespace alphafs {

inline Codec DecodeCodec(Decoder& in) {
  return static_cast<Codec>(in.Varint(static_cast<uint8_t>(Codec::kZstd)));
}

// Packed, since millions are cached. A page with no stored bytes reads as zeros, unless it is lost.
struct PageEntry {
  uint64_t offset : 46 = 0;  // Of the stored bytes in the backing file.
  uint64_t stored : 18 = 0;  // How many there are.
  uint32_t checksum = 0;     // Of the stored bytes and the page's identity.
  uint32_t length : 18 = 0;  // The page is zeros from here on. Truncation only has to lower it.
  uint32_t codec : 2 = 0;
  uint32_t reserved : 1 = 0;  // Charged as a whole page, so that overwriting it cannot fail.
  uint32_t damaged : 1 = 0;   // Already failed its checksum when the cleaner moved it.

  // Stands for a page of which a repair knows only that it may have had data. It reads as EIO.
  static PageEntry Lost(uint32_t length) { return {.length = length, .damaged = 1}; }
  bool lost() const { return stored == 0 && damaged != 0; }

  Address address() const { return Address{offset}; }
  Extent extent() const { return {offset, stored}; }
  bool is_compressed() const { return codec != static_cast<uint32_t>(Codec::kNone); }
  // Preallocated and never written, which SEEK_DATA takes for a hole.
  bool unwritten() const { return length == 0; }
  // The page's *charge*: the bytes that it counts for in df.
  uint32_t Charge(const Geometry& geometry) const {
    return reserved != 0 ? geometry.page_size : geometry.Footprint(stored);
  }

  // These leave out the offset. In a bundle it follows from the page's place, and the map stores it
  // after the entry.
  void EncodeTo(Encoder& encoder) const;
  static PageEntry DecodeFrom(Decoder& decoder);

  friend bool operator==(const PageEntry&, const PageEntry&) = default;
};
static_assert(sizeof(PageEntry) == 16);

struct MappedPage {
  PageId page;
  PageEntry entry;
};

// How many bytes of the page `index` lie within a file of `size`.
inline uint32_t LengthWithin(uint64_t size, PageIndex index, uint32_t page_size) {
  if (index > size / page_size) return 0;
  return std::min<uint64_t>(page_size, size - index * page_size);
}

// What the translation layer knows of one file.
struct FileRecord {
  uint64_t size = 0;   // No page holds data beyond it.
  uint64_t pages = 0;  // In the map, preallocated ones too.

  friend bool operator==(const FileRecord&, const FileRecord&) = default;
};

}  // namespace alphafs
