// Turns a page into the bytes that are stored, and back. Thread-safe.
#pragma once

#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "ftl/base/page_id.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

// A quick guess from a sample. False for few bytes.
bool LooksIncompressible(absl::string_view bytes);

// Writes at most `bytes.size()` bytes to `out`. The entry is complete but for its offset.
PageEntry EncodePage(PageId page, absl::string_view bytes, Codec codec, uint32_t page_size,
                     char* out);

// Whether `stored` is what was written for this page.
bool VerifyPage(PageId page, const PageEntry& entry, absl::string_view stored);

// Fills the whole page `out`, or returns false if `stored` is damaged. For an uncompressed page
// the two may start at the same place.
bool DecodePage(PageId page, const PageEntry& entry, absl::string_view stored,
                absl::Span<char> out);

}  // namespace alphafs
