// The *patched pages*: those whose latest version is in the log only as patches to an older one,
// their *base*. The table keeps each one's contents in memory until the page is *placed*, which is
// to log it whole. The page map goes on pointing to the base, so the cleaner keeps that alive.
//
// A checkpoint saves the patches of the pages that are still here. Part of the State; not
// thread-safe.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "ftl/device/device.h"
#include "ftl/format/page_entry.h"
#include "ftl/format/patch.h"
#include "ftl/map/database.h"

namespace alphafs {

// No volume's patched pages take more memory than this.
inline constexpr uint64_t kMaxPatchedBytes = 16 * kMiB;

// The memory for one volume's patched pages. A small volume gets less, since their bases are
// garbage that the cleaner cannot collect yet.
uint64_t PatchedBytesLimit(const Geometry& geometry, const FtlMemory& memory = {});

struct PatchedPage {
  // Zeros from `length` on. A truncation does not shorten it, so that the page's charge changes
  // only when its writer is told, as for a page in the log.
  std::string image;
  uint32_t length = 0;
  SliceMask changed = 0;  // Since the base.
  // False while the other slices have yet to be read from the base, as they have to after a crash.
  // It stays false if the base is damaged.
  bool complete = false;
  Codec codec = Codec::kNone;  // To place it with.
  uint64_t patched_at = 0;     // Counts patches to any page.
  bool saved = false;          // The last checkpoint has it as it is.
  bool in_database = false;    // The last checkpoint has some version of it.

  // The entry that describes the page to its writer, given that of its base. Its charge is the
  // least that the page can have once it is placed, and its address means nothing.
  PageEntry AsEntry(const PageEntry& base) const;
};

std::string PatchKey(PageId page);

// A patched page as a checkpoint saves it, under its PatchKey.
struct SavedPatch {
  // Nothing if `value` is malformed. The patch may point into `scratch`.
  static std::optional<SavedPatch> Decode(absl::string_view value, uint32_t page_size,
                                          std::string& scratch);

  size_t image_bytes = 0;
  Codec codec = Codec::kNone;
  PagePatch patch;
};

class PatchTable {
 public:
  explicit PatchTable(uint32_t page_size) : page_size_(page_size) {}

  // What a patched page of `length` bytes counts for against the limit. A short one counts as a
  // block, which also bounds the number of bases that recovery has to read.
  static uint64_t BytesFor(size_t length) {
    return std::max(length, kBlockSize) + 2 * sizeof(PatchedPage);
  }
  uint64_t bytes() const { return bytes_; }
  size_t size() const { return pages_.size(); }

  // Null if the page is not patched. Valid until the table changes.
  const PatchedPage* Find(PageId page) const;
  void Apply(const PagePatch& patch, Codec codec);
  // Makes the page zeros from `length` on, if it is patched.
  void Cut(PageId page, uint32_t length);
  void Erase(PageId page);

  std::vector<PageId> List() const;
  // `base` is the whole page that the patches apply to.
  void Complete(PageId page, absl::string_view base);
  // The complete pages that were patched longest ago, up to `max_bytes` but at least one, sorted.
  std::vector<PageId> Oldest(size_t max_bytes) const;

  absl::Status Load(const Database& database);
  // Saves what has changed since the last call.
  void Save(Database::Batch& batch);

 private:
  PatchedPage& Grow(PageId page, size_t image_bytes);

  const uint32_t page_size_;
  absl::btree_map<PageId, PatchedPage> pages_;
  std::vector<PageId> to_delete_;  // From the database.
  uint64_t bytes_ = 0;
  uint64_t patches_ = 0;
};

}  // namespace alphafs
