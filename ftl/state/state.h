// The result of applying the log's records in order: the keys, the page map, the patched pages,
// the table of segments and the space that pages are charged for.
//
// A running volume and recovery change it through the same Apply. Recovery builds it and hands it
// to the Journal, whose lock guards it from then on. Not thread-safe.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/format/checkpoint.h"
#include "ftl/format/patch_stream.h"
#include "ftl/map/database.h"
#include "ftl/map/key_store.h"
#include "ftl/map/page_map.h"
#include "ftl/state/map_budget.h"
#include "ftl/state/patch_table.h"
#include "ftl/state/segment_table.h"

namespace alphafs {

class State {
 public:
  // `database` and `keys`, which holds the changes to it, have to outlive the state.
  State(const Database& database, KeyStore& keys, const Geometry& geometry,
        const Checkpoint& checkpoint, const FtlMemory& memory);

  // An error leaves the state half changed, and no checkpoint may be made of it.
  absl::Status Apply(absl::Span<const Record> records);
  // What Apply does with the patches of a kPatches record. A running volume calls it directly, with
  // whole pages, and so never reads a base. `codec` is for placing the pages.
  absl::Status ApplyPatches(absl::Span<const PagePatch> patches, Codec codec);
  // Frees the memory that only replay needs.
  void EndReplay() { decompressor_ = {}; }

  PageMap& pages() { return pages_; }
  PatchTable& patches() { return patches_; }
  SegmentTable& segments() { return segments_; }
  // As PageEntry::Charge, but a patched page is charged at least what placing it may take.
  uint32_t ChargeOf(PageId page, const PageEntry& entry) const;
  // The sum of all pages' charges.
  uint64_t charged_bytes() const { return charged_bytes_; }
  // What a volume that holds its map is charged for that, if it had `more_table_bytes` of keys.
  uint64_t MapCharge(uint64_t more_table_bytes) const;
  // What df counts for the state.
  uint64_t used_bytes() const { return charged_bytes_ + MapCharge(0); }
  // These two mean nothing in format 1.
  MapContents map_contents() const;
  MapLoad map_load() const;
  // Only for repairs.
  void set_charged_bytes(uint64_t bytes) { charged_bytes_ = bytes; }

 private:
  absl::Status ApplyToFile(const Record& record, FileRecord& file);
  absl::Status Move(PageId page, const PageEntry& entry);
  absl::Status ReplayPatches(const Record& record);
  absl::Status ApplyPatch(const PagePatch& patch, Codec codec, FileRecord& file);
  // For a page whose contents are about to be replaced or dropped.
  absl::Status ForgetPatches(PageId page);
  absl::Status Truncate(Ino ino, uint64_t size, FileRecord& file);
  absl::Status Drop(PageRange range, FileRecord& file);
  // Sets or removes the entry of `page`, and brings every account up to date.
  absl::Status Replace(PageId page, const std::optional<PageEntry>& entry, FileRecord& file);

  const Geometry geometry_;
  const MapCost map_cost_;
  KeyStore& keys_;
  PageMap pages_;
  PatchTable patches_;
  PatchDecompressor decompressor_;
  SegmentTable segments_;
  uint64_t charged_bytes_;
};

}  // namespace alphafs
