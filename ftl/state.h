// All that the log's records add up to: the keys, the page map and the space accounts.
//
// A running volume and recovery change it through the same Apply. Not thread-safe, except where its
// parts say so.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/format/checkpoint.h"
#include "ftl/map/database.h"
#include "ftl/map/key_store.h"
#include "ftl/map/page_map.h"
#include "ftl/segment_table.h"

namespace alphafs {

absl::StatusOr<FileRecord> DecodeFileRecord(absl::string_view bytes);
absl::StatusOr<FileRecord> LoadFileRecord(const KeyStore& keys, Ino ino);
// An empty record is no key at all.
void StoreFileRecord(KeyStore& keys, Ino ino, const FileRecord& file);

class State {
 public:
  // `keys` lies over `database`, and both have to outlive this.
  State(const Database& database, KeyStore& keys, const Geometry& geometry,
        const Checkpoint& checkpoint);

  // An error leaves the state half changed, and no checkpoint may be made of it.
  absl::Status Apply(absl::Span<const Record> records);

  PageMap& pages() { return pages_; }
  SegmentTable& segments() { return segments_; }
  // What all pages count for in df.
  uint64_t charged_bytes() const { return charged_bytes_; }
  // For repairs.
  void set_charged_bytes(uint64_t bytes) { charged_bytes_ = bytes; }

 private:
  absl::Status ApplyToFile(const Record& record, FileRecord& file);
  absl::Status Truncate(Ino ino, uint64_t size, FileRecord& file);
  absl::Status Drop(PageRange range, FileRecord& file);
  absl::Status Replace(PageId page, const std::optional<PageEntry>& entry, FileRecord& file);

  const Geometry geometry_;
  KeyStore& keys_;
  PageMap pages_;
  SegmentTable segments_;
  uint64_t charged_bytes_;
};

}  // namespace alphafs
