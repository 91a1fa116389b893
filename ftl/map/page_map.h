// Where each page is: chunks in the database, behind a cache of bounded size.
//
// A changed chunk stays cached until a checkpoint has saved it. Not thread-safe, but for Fetch.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/statusor.h"
#include "ftl/base/page_id.h"
#include "ftl/map/chunk.h"
#include "ftl/map/database.h"

namespace alphafs {

class PageMap {
 public:
  using MappedPage = std::pair<PageId, PageEntry>;

  PageMap(const Database& database, const Geometry& geometry)
      : database_(database), geometry_(geometry) {}

  absl::StatusOr<std::optional<PageEntry>> Get(PageId page);
  // Returns the entry that was there.
  absl::StatusOr<std::optional<PageEntry>> Set(PageId page, const std::optional<PageEntry>& entry);
  // Returns some of the pages from `next` up to and without `end`, in order, and moves `next` past
  // them. There are no more once it has reached `end`.
  absl::StatusOr<std::vector<MappedPage>> List(PageId& next, PageId end);

  // With these a caller can take a miss outside its lock: Fetch, then Adopt with the generation
  // from before. Adopt ignores a chunk that may have gone out of date in between.
  bool IsCached(PageId page) const { return cache_.contains(ChunkStart(page)); }
  uint64_t generation() const { return generation_; }
  absl::StatusOr<Chunk> Fetch(PageId page) const;
  void Adopt(PageId page, Chunk chunk, uint64_t generation);

  static PageId ChunkStart(PageId page) { return {page.ino, RoundDown(page.index, kChunkPages)}; }
  // Caches the chunks with these starts, in far fewer reads than they would take one by one. One
  // that cannot be read is left to fail when it is needed.
  void Preload(std::vector<PageId> starts);

  // Whether a pair of the database is one that the other methods can read.
  bool IsWellFormed(const KeyValue& stored) const;

  // The memory that chunks changed since the last Freeze take up.
  size_t changed_bytes() const { return changed_bytes_; }
  // A checkpoint calls Freeze, commits the batch, then calls Thaw.
  void Freeze(Database::Batch& batch);
  void Thaw();

 private:
  struct Cached {
    Chunk chunk;
    uint64_t changed = 0;  // Slots.
    bool frozen = false;
    bool used = true;
    size_t bytes() const { return 2 * sizeof(Cached) + chunk.heap_bytes(); }
  };

  absl::StatusOr<Chunk> Decode(absl::string_view value) const;
  // Valid until the next call.
  absl::StatusOr<Cached*> Load(PageId page);
  Cached& Insert(PageId start, Chunk chunk);
  void Trim();

  const Database& database_;
  const Geometry geometry_;
  absl::btree_map<PageId, std::unique_ptr<Cached>> cache_;  // Small slots keep the tree shallow.
  std::vector<PageId> changed_;
  std::vector<PageId> frozen_;
  PageId clock_hand_;
  size_t bytes_ = 0;
  size_t changed_bytes_ = 0;
  uint64_t generation_ = 0;
};

}  // namespace alphafs
