// The *page map*: where in the log each page is. It is stored as chunks in the database, behind a
// cache of bounded size.
//
// A changed chunk stays cached until a checkpoint has saved it. Part of the State; not thread-safe,
// except for Fetch.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/statusor.h"
#include "ftl/base/page_id.h"
#include "ftl/format/map_cost.h"
#include "ftl/map/chunk.h"
#include "ftl/map/database.h"

namespace alphafs {

class PageMap {
 public:
  // `stored` are the chunks and pages that `database` has, which only contents() needs.
  PageMap(const Database& database, const Geometry& geometry, const MapContents& stored = {},
          size_t max_bytes = FtlMemory().chunk_cache_bytes)
      : database_(database), geometry_(geometry), max_bytes_(max_bytes) {
    set_contents(stored);
  }

  absl::StatusOr<std::optional<PageEntry>> Get(PageId page);
  // Returns the entry that was there.
  absl::StatusOr<std::optional<PageEntry>> Set(PageId page, const std::optional<PageEntry>& entry);
  // Returns some of the pages from `next` up to and without `end`, in order, and moves `next` past
  // them. There are no more once it has reached `end`.
  absl::StatusOr<std::vector<MappedPage>> List(PageId& next, PageId end);

  // These let a caller read a chunk from the database without holding its lock: it notes the
  // generation, calls Fetch unlocked, and then CacheFetched. That ignores the chunk if it may have
  // gone out of date in between.
  bool IsCached(PageId page) const { return cache_.contains(ChunkStart(page)); }
  uint64_t generation() const { return generation_; }
  absl::StatusOr<Chunk> Fetch(PageId page) const;
  void CacheFetched(PageId page, Chunk chunk, uint64_t generation);

  static PageId ChunkStart(PageId page) { return {page.ino, RoundDown(page.index, kChunkPages)}; }
  // Caches the chunks with these starts, in far fewer reads than they would take one by one. One
  // that cannot be read is left to fail when it is needed.
  void Preload(std::vector<PageId> starts);

  // The key of the chunk that holds `page`, and the way back from a pair of the database.
  static std::string KeyOf(PageId page);
  static absl::StatusOr<PageId> StartOf(absl::string_view key);
  absl::StatusOr<Chunk> Decode(absl::string_view value) const;
  // Whether a pair of the database is one that the other methods can read.
  bool IsWellFormed(const KeyValue& stored) const;

  // The memory that chunks changed since the last Freeze take up.
  size_t changed_bytes() const { return changed_bytes_; }
  // The chunks and pages that there are, and those that have changed since the last Freeze.
  const MapContents& contents() const { return contents_; }
  MapContents changes() const { return {.chunks = changed_.size(), .pages = changed_slots_}; }
  void set_contents(const MapContents& right) {
    contents_ = {.chunks = right.chunks, .pages = right.pages};
  }
  // A checkpoint calls Freeze, commits the batch, then calls Thaw.
  void Freeze(Database::Batch& batch);
  void Thaw();

 private:
  struct Cached {
    Chunk chunk;
    uint64_t changed = 0;  // A bit for each slot that has changed since the last Freeze.
    bool frozen = false;   // The checkpoint under way is saving it.
    bool used = true;      // Since the clock's hand last passed.
    size_t bytes() const { return 2 * sizeof(Cached) + chunk.heap_bytes(); }
  };

  // Valid until the next call.
  absl::StatusOr<Cached*> Load(PageId page);
  Cached& Insert(PageId start, Chunk chunk);
  // Evicts unchanged chunks by the clock algorithm.
  void Trim();

  const Database& database_;
  const Geometry geometry_;
  const size_t max_bytes_;  // Only changed chunks can take the cache beyond this.
  absl::btree_map<PageId, std::unique_ptr<Cached>> cache_;  // Small slots keep the tree shallow.
  std::vector<PageId> changed_;
  std::vector<PageId> frozen_;
  PageId clock_hand_;
  size_t bytes_ = 0;
  size_t changed_bytes_ = 0;
  uint64_t changed_slots_ = 0;
  MapContents contents_;
  uint64_t generation_ = 0;  // Counts the checkpoints, each of which changes the database.
};

}  // namespace alphafs
