#include "ftl/map/page_map.h"

#include <algorithm>
#include <utility>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

// Bounds the time that one List takes, which callers spend under a lock.
constexpr size_t kChunksPerList = 32;
// RocksDB's MultiGet works through this many keys at a time.
constexpr size_t kChunksPerPreload = 32;
// Bounds the time that one insertion spends on a cache full of changed chunks.
constexpr int kMaxClockSteps = 64;

std::string ChunkKey(Ino ino, uint64_t chunk) {
  return MakeKey(kChunkKey, {static_cast<uint64_t>(ino), chunk});
}

absl::Status Malformed() { return Error(EIO, "the map holds a malformed part of the page map"); }

// A damaged map can hold a count that is too low.
void Recount(uint64_t& count, bool was_there, bool is_there) {
  if (is_there && !was_there) ++count;
  if (was_there && !is_there && count > 0) --count;
}

}  // namespace

std::string PageMap::KeyOf(PageId page) { return ChunkKey(page.ino, page.index / kChunkPages); }

absl::StatusOr<PageId> PageMap::StartOf(absl::string_view key) {
  Decoder in(key.substr(1));
  const Ino ino{in.Ordered()};
  const uint64_t chunk = in.Ordered();
  if (!in.done() || chunk >= kEndOfFile / kChunkPages) return Malformed();
  return PageId{ino, chunk * kChunkPages};
}

absl::StatusOr<Chunk> PageMap::Decode(absl::string_view value) const {
  Chunk chunk;
  if (!chunk.Overlay(value)) return Malformed();
  for (const PageEntry& entry : chunk.entries()) {
    if (entry.stored > geometry_.page_size || entry.length > geometry_.page_size ||
        (entry.stored != 0 && !geometry_.Holds(entry.address(), entry.stored))) {
      return Malformed();
    }
  }
  return chunk;
}

bool PageMap::IsWellFormed(const KeyValue& stored) const {
  return StartOf(stored.key).ok() && Decode(stored.value).ok();
}

absl::StatusOr<Chunk> PageMap::Fetch(PageId page) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database_.Get(KeyOf(page)));
  return value ? Decode(*value) : Chunk();
}

void PageMap::CacheFetched(PageId page, Chunk chunk, uint64_t generation) {
  if (generation == generation_ && !IsCached(page)) Insert(ChunkStart(page), std::move(chunk));
}

void PageMap::Preload(std::vector<PageId> starts) {
  std::ranges::sort(starts);
  for (size_t first = 0; first < starts.size() && bytes_ < max_bytes_; first += kChunksPerPreload) {
    const absl::Span<const PageId> some = absl::MakeSpan(starts).subspan(first, kChunksPerPreload);
    std::vector<std::string> keys;
    for (const PageId start : some) keys.push_back(KeyOf(start));
    database_.GetMany(keys, [&](size_t i, absl::string_view value) {
      absl::StatusOr<Chunk> chunk = Decode(value);
      if (chunk.ok()) CacheFetched(some[i], *std::move(chunk), generation_);
    });
  }
}

PageMap::Cached& PageMap::Insert(PageId start, Chunk chunk) {
  Trim();
  Cached& cached = *(cache_[start] = std::make_unique<Cached>());
  cached.chunk = std::move(chunk);
  bytes_ += cached.bytes();
  return cached;
}

void PageMap::Trim() {
  if (bytes_ <= max_bytes_) return;
  auto hand = cache_.lower_bound(clock_hand_);
  for (int step = 0; step < kMaxClockSteps && bytes_ > max_bytes_; ++step) {
    if (hand == cache_.end()) hand = cache_.begin();
    Cached& cached = *hand->second;
    if (std::exchange(cached.used, false) || cached.changed != 0 || cached.frozen) {
      ++hand;
    } else {
      bytes_ -= cached.bytes();
      hand = cache_.erase(hand);
    }
  }
  clock_hand_ = hand == cache_.end() ? PageId{} : hand->first;
}

absl::StatusOr<PageMap::Cached*> PageMap::Load(PageId page) {
  if (const auto cached = cache_.find(ChunkStart(page)); cached != cache_.end()) {
    cached->second->used = true;
    return cached->second.get();
  }
  ASSIGN_OR_RETURN(Chunk chunk, Fetch(page));
  return &Insert(ChunkStart(page), std::move(chunk));
}

absl::StatusOr<std::optional<PageEntry>> PageMap::Get(PageId page) {
  ASSIGN_OR_RETURN(const Cached* cached, Load(page));
  return cached->chunk.Get(page.index % kChunkPages);
}

absl::StatusOr<std::optional<PageEntry>> PageMap::Set(PageId page,
                                                      const std::optional<PageEntry>& entry) {
  ASSIGN_OR_RETURN(Cached * cached, Load(page));
  const int slot = page.index % kChunkPages;
  const std::optional<PageEntry> old = cached->chunk.Get(slot);
  const size_t old_bytes = cached->bytes();
  if (cached->changed == 0) {
    changed_.push_back(ChunkStart(page));
    changed_bytes_ += old_bytes;
  }
  changed_slots_ += ~cached->changed >> slot & 1;
  cached->changed |= uint64_t{1} << slot;
  const bool was_stored = cached->chunk.present() != 0;
  cached->chunk.Set(slot, entry);
  Recount(contents_.chunks, was_stored, cached->chunk.present() != 0);
  Recount(contents_.pages, old.has_value(), entry.has_value());
  bytes_ += cached->bytes() - old_bytes;
  changed_bytes_ += cached->bytes() - old_bytes;
  return old;
}

absl::StatusOr<std::vector<MappedPage>> PageMap::List(PageId& next, PageId end) {
  const PageId first = next;
  const std::string end_key = ChunkKey(end.ino, end.index / kChunkPages + 1);
  ASSIGN_OR_RETURN(const std::vector<KeyValue> stored,
                   database_.Scan(KeyOf(first), end_key, kChunksPerList));

  // A cached chunk is at least as new as the stored one. Either source can stop short of `end`.
  absl::btree_map<PageId, Chunk> chunks;
  const auto stop_after = [&](PageId start) {
    end = std::min(end, PageId{start.ino, start.index + kChunkPages});
  };
  for (auto it = cache_.lower_bound(ChunkStart(first)); it != cache_.end() && it->first < end;
       ++it) {
    chunks.emplace(it->first, it->second->chunk);
    if (chunks.size() == kChunksPerList) stop_after(it->first);
  }
  for (const KeyValue& pair : stored) {
    ASSIGN_OR_RETURN(const PageId start, StartOf(pair.key));
    if (start < end && !chunks.contains(start)) {
      ASSIGN_OR_RETURN(chunks[start], Decode(pair.value));
    }
    if (&pair == &stored.back() && stored.size() == kChunksPerList) stop_after(start);
  }

  std::vector<MappedPage> pages;
  for (const auto& [start, chunk] : chunks) {
    for (uint64_t rest = chunk.present(); rest != 0; rest &= rest - 1) {
      const int slot = std::countr_zero(rest);
      const PageId page{start.ino, start.index + slot};
      if (page >= first && page < end) pages.push_back({page, *chunk.Get(slot)});
    }
  }
  next = end;
  return pages;
}

void PageMap::Freeze(Database::Batch& batch) {
  std::ranges::sort(changed_);
  for (const PageId start : changed_) {
    Cached& cached = *cache_.find(start)->second;
    const uint64_t present = cached.chunk.present();
    if (present == 0) {
      batch.Delete(KeyOf(start));
    } else if ((present & ~cached.changed) == 0) {
      batch.Put(KeyOf(start), cached.chunk.Encode(present));
    } else {
      batch.Overlay(KeyOf(start), cached.chunk.Encode(cached.changed));
    }
    cached.changed = 0;
    cached.frozen = true;
  }
  frozen_ = std::exchange(changed_, {});
  changed_bytes_ = 0;
  changed_slots_ = 0;
}

void PageMap::Thaw() {
  for (const PageId start : frozen_) {
    const auto found = cache_.find(start);
    Cached& cached = *found->second;
    cached.frozen = false;
    if (cached.chunk.present() != 0 || cached.changed != 0) continue;
    bytes_ -= cached.bytes();  // Most likely of a deleted file, and never needed again.
    cache_.erase(found);
  }
  frozen_.clear();
  ++generation_;
}

}  // namespace alphafs
