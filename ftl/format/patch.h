// A *patch* is the part of a page that has changed. A small sync logs patches in place of pages.
//
// A page is divided into 64 *slices* of equal size, and a patch holds whole slices.
#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "ftl/base/page_id.h"
#include "ftl/format/coding.h"

namespace alphafs {

// Bit i stands for slice i.
using SliceMask = uint64_t;
inline constexpr int kSlicesPerPage = 64;
inline constexpr SliceMask kAllSlices = UINT64_MAX;

struct PagePatch {
  PageId page;
  SliceMask changed = 0;
  // The new page, which is zeros from its end on. Not empty.
  absl::string_view bytes;
  bool is_whole = false;  // Otherwise only the changed slices of `bytes` mean anything.

  // Calls `visit` with the offset and the bytes of each run of neighbouring changed slices.
  template <typename Visit>
  void ForEachRun(uint32_t page_size, Visit visit) const {
    const size_t slice_bytes = page_size / kSlicesPerPage;
    for (int slice = 0; slice < kSlicesPerPage && changed >> slice != 0;) {
      slice += std::countr_zero(changed >> slice);
      const int count = std::countr_one(changed >> slice);
      const size_t offset = slice * slice_bytes;
      if (offset >= bytes.size()) return;
      visit(offset, bytes.substr(offset, count * slice_bytes));
      slice += count;
    }
  }

  void EncodeTo(Encoder& out, uint32_t page_size) const;
  // The patch's `bytes` point into `scratch`. Nothing if it is malformed.
  static std::optional<PagePatch> DecodeFrom(Decoder& in, uint32_t page_size, std::string& scratch);
};

// The slices in which `bytes`, written at `offset`, differ from `page`, together with `known`.
SliceMask AddChangedSlices(SliceMask known, absl::string_view page, size_t offset,
                           absl::string_view bytes);

}  // namespace alphafs
