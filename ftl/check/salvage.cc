#include "ftl/check/salvage.h"

#include <algorithm>
#include <bit>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/partial_read.h"
#include "ftl/format/checkpoint.h"
#include "ftl/format/keys.h"
#include "ftl/map/damaged_map.h"
#include "ftl/map/page_map.h"
#include "ftl/map/spares.h"
#include "ftl/map/store_file_system.h"
#include "ftl/parts.h"
#include "ftl/recovery/log_tail.h"
#include "ftl/recovery/recovery.h"
#include "ftl/state/file_record.h"

namespace alphafs {
namespace {

constexpr size_t kSalvagedBytesPerTable = 32 * kMiB;
constexpr uint64_t kSalvagedKeysPerReport = 4096;

std::string KeyOfInode(char letter, Ino ino) {
  return MakeKey(letter, {static_cast<uint64_t>(ino)});
}

// Visits the pages of every bundle on the device, whether they are live or not. Unlike
// ForEachBundle, it also looks within a bundle, which later ones may have overwritten in part.
void ForEachLoggedPage(Device& device, const Superblock& volume, const CheckProgress& progress,
                       absl::FunctionRef<void(const Record&)> visit) {
  const Geometry& geometry = volume.geometry;
  const Buffer buffer(geometry.segment_size);
  const absl::string_view segment = buffer.view().substr(0, geometry.segment_size);
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const Address start = geometry.Start(SegmentId{number});
    if (progress) progress("Locating lost pages", Offset(start), geometry.size);
    ReadWhatIsReadable(device, Offset(start), buffer.span().first(segment.size()));
    for (size_t offset = 0; offset < segment.size(); offset += kBlockSize) {
      const auto bundle = DecodeBundle(volume, start + offset, segment.substr(offset));
      if (!bundle) continue;
      for (const Record& record : bundle->records) {
        if (record.has_payload()) visit(record);
      }
    }
  }
}

// Fills the new map. It commits nothing.
class Salvage {
 public:
  Salvage(Device& device, const Superblock& volume, const DamagedMap& old, Database& rebuilt,
          NamespaceLetters letters, const CheckProgress& progress)
      : device_(device),
        volume_(volume),
        page_size_(volume.geometry.page_size),
        old_(old),
        rebuilt_(rebuilt),
        page_map_(rebuilt, volume.geometry),
        letters_(letters),
        progress_(progress) {}

  absl::Status Run(const Checkpoint& checkpoint, const std::vector<KeyValue>& lone_keys) {
    RETURN_IF_ERROR(ListPatches());
    patches_are_missing_ = checkpoint.saved_patches != patched_.size();
    uint64_t done = 0;
    RETURN_IF_ERROR(old_.ForEachKey("", "", [&](const std::string& key) {
      if (progress_ && done++ % kSalvagedKeysPerReport == 0) progress_("Saving the map", done, 0);
      Visit(key);
      return WriteIfLarge();
    }));
    RETURN_IF_ERROR(MeetFilesOfLog(checkpoint));
    // An empty volume is of no use, and would replace a root that may yet find its tables again.
    if (files_.empty()) return Error(EUCLEAN, "no file is left in the map", "restore a backup");
    MarkLostPages();
    for (const auto& [start, chunk] : lost_chunks_) {
      Put(PageMap::KeyOf(start), chunk.Encode(chunk.present()));
      RETURN_IF_ERROR(WriteIfLarge());
    }
    for (const auto& [ino, file] : files_) {
      PutFileRecord(ino, file);
      RETURN_IF_ERROR(WriteIfLarge());
    }
    for (const auto& [key, value] : lone_keys) Put(key, value);
    Put(MakeKey(kLossKey), "");
    return rebuilt_.Stage(batch_);
  }

 private:
  struct File {
    // What the file may hold of the page `index`.
    uint32_t LengthOf(PageIndex index, uint32_t page_size, uint32_t if_unknown) const {
      return stored ? LengthWithin(stored->size, index, page_size) : if_unknown;
    }

    std::optional<FileRecord> stored;  // None if the record is lost.
    FileRecord counted;                // From the pages of the new map.
    bool needs_log = false;            // To locate its lost pages.
  };

  void Put(absl::string_view key, absl::string_view value) {
    batch_.Put(key, value);
    batch_bytes_ += MapCost::OfKey(key.size() + value.size());
  }
  void NoteLoss(const std::string& key) { Put(kLossKey + key, ""); }
  absl::Status WriteIfLarge() {
    if (batch_bytes_ < kSalvagedBytesPerTable) return absl::OkStatus();
    batch_bytes_ = 0;
    return rebuilt_.Stage(batch_);
  }

  absl::Status ListPatches() {
    return old_.ForEachKey(MakeKey(kPatchKey), MakeKey(kPatchKey + 1), [&](const std::string& key) {
      const std::string value = old_.Find(key).value.value_or("");
      std::string scratch;
      if (const auto saved = SavedPatch::Decode(value, page_size_, scratch)) {
        patched_[saved->patch.page] = saved->patch.bytes.size();
      }
      return absl::OkStatus();
    });
  }

  void Visit(const std::string& key) {
    const char letter = key.empty() ? '\0' : key[0];
    if (letter == kFileKey || letter == letters_.inode) {
      if (const std::optional<Ino> ino = SoleInoOf(key)) FileOf(*ino);
      if (letter == kFileKey) return;  // The records are written last.
    }
    const DamagedMap::Lookup found = old_.Find(key);
    if (found.in_doubt && letter == letters_.entry) NoteLoss(key);
    if (!found.value) return;
    if (letter == kChunkKey) return KeepChunk(key, *found.value);
    Put(key, *found.value);
  }

  File& FileOf(Ino ino) {
    const auto [file, added] = files_.try_emplace(ino);
    if (!added) return file->second;
    const DamagedMap::Lookup found = old_.Find(KeyOfInode(kFileKey, ino));
    const absl::StatusOr<FileRecord> record =
        found.value ? DecodeFileRecord(*found.value) : FileRecord{};
    if (record.ok() && (!found.in_doubt || IsDeleted(ino))) file->second.stored = *record;
    return file->second;
  }

  // Replay can bring back a file of which the map has no trace left.
  absl::Status MeetFilesOfLog(const Checkpoint& checkpoint) {
    LogTail tail(device_, volume_, checkpoint);
    tail.Find([](const Bundle& /*bundle*/) {});
    return tail.Replay([&](const Bundle& bundle) {
      for (const Record& record : bundle.records) RETURN_IF_ERROR(MeetFilesOf(record));
      return absl::OkStatus();
    });
  }

  absl::Status MeetFilesOf(const Record& record) {
    if (record.type == RecordType::kPatches) {
      ASSIGN_OR_RETURN(const absl::string_view encoded, decompressor_.Expand(record));
      std::string scratch;
      for (Decoder in(encoded); !in.empty();) {
        const std::optional<PagePatch> patch = PagePatch::DecodeFrom(in, page_size_, scratch);
        if (!patch) break;
        FileOf(patch->page.ino);
      }
    } else if (record.key.empty()) {
      FileOf(record.page.ino);
    } else if (record.key[0] == letters_.inode) {
      if (const std::optional<Ino> ino = SoleInoOf(record.key)) FileOf(*ino);
    }
    return absl::OkStatus();
  }

  void Count(File& file, PageIndex index, uint32_t length) const {
    ++file.counted.pages;
    if (length > 0) file.counted.size = std::max(file.counted.size, index * page_size_ + length);
  }

  void KeepChunk(const std::string& key, const std::string& value) {
    const absl::StatusOr<PageId> start = PageMap::StartOf(key);
    absl::StatusOr<Chunk> chunk = page_map_.Decode(value);
    if (!start.ok() || !chunk.ok()) return Put(key, value);  // CheckAccounts deals with it.
    File& file = FileOf(start->ino);
    for (uint64_t rest = chunk->present(); rest != 0; rest &= rest - 1) {
      const int slot = std::countr_zero(rest);
      const PageId page{start->ino, start->index + slot};
      PageEntry entry = chunk->Get(slot).value_or(PageEntry{});
      // Without its patches, the base would pass for the page.
      if (patches_are_missing_ && old_.Find(PatchKey(page)).in_doubt) {
        const uint32_t length = file.LengthOf(page.index, page_size_, page_size_);
        if (length > 0) chunk->Set(slot, entry = PageEntry::Lost(length));
      }
      Count(file, page.index, entry.length);
    }
    Put(key, chunk->Encode(chunk->present()));
  }

  bool IsInDoubt(PageId page) const { return old_.Find(PageMap::KeyOf(page)).in_doubt; }

  // For a page whose chunk is in doubt. `length` is what it is known to have had at some time.
  void MarkLost(PageId page, uint32_t length) {
    File& file = FileOf(page.ino);
    length = file.LengthOf(page.index, page_size_, length);
    if (length == 0) return;
    Chunk& chunk = lost_chunks_[PageMap::ChunkStart(page)];
    const int slot = page.index % kChunkPages;
    if (chunk.Get(slot)) return;
    chunk.Set(slot, PageEntry::Lost(length));
    Count(file, page.index, length);
  }

  // A file's record tells whether pages are missing, but not which. In a dense file, all that are
  // in doubt are marked. The holes of a sparse one could be more than the map can hold, so there it
  // is the pages that some bundle tells of: every page but a patched hole has its record in one.
  void MarkLostPages() {
    bool needs_log = false;
    for (auto& [ino, file] : files_) {
      if (!file.stored) {
        const Ino next{static_cast<uint64_t>(ino) + 1};
        file.needs_log = !old_.IsIntact(KeyOfInode(kChunkKey, ino), KeyOfInode(kChunkKey, next));
      } else if (file.counted.pages < file.stored->pages) {
        const PageIndex end = RoundUp(file.stored->size, page_size_) / page_size_;
        file.needs_log = end / 2 > file.stored->pages + kChunkPages;
        if (!file.needs_log) MarkAllInDoubt(ino, end);
      }
      needs_log |= file.needs_log;
    }
    for (const auto& [page, length] : patched_) {
      if (IsInDoubt(page)) MarkLost(page, length);
      FileRecord& counted = FileOf(page.ino).counted;
      counted.size = std::max(counted.size, page.index * page_size_ + length);
    }
    if (!needs_log) return;
    ForEachLoggedPage(device_, volume_, progress_, [&](const Record& record) {
      const auto file = files_.find(record.page.ino);
      if (file == files_.end() || !file->second.needs_log || !IsInDoubt(record.page)) return;
      MarkLost(record.page, record.entry.length);
    });
  }

  bool IsDeleted(Ino ino) const {
    const DamagedMap::Lookup inode = old_.Find(KeyOfInode(letters_.inode, ino));
    return !inode.in_doubt && !inode.value;
  }

  void MarkAllInDoubt(Ino ino, PageIndex end) {
    for (PageIndex first = 0; first < end; first += kChunkPages) {
      if (!IsInDoubt({ino, first})) continue;
      for (uint64_t slot = 0; slot < kChunkPages; ++slot) MarkLost({ino, first + slot}, 0);
    }
  }

  // Replay relies on the count of pages: it stops dropping a file's pages when that reaches 0.
  void PutFileRecord(Ino ino, const File& file) {
    if (!file.stored) NoteLoss(KeyOfInode(kFileKey, ino));
    // No count shows that the log has told of every page. It tells of dead ones too, and a damaged
    // header looks like unused space.
    if (file.needs_log) NoteLoss(KeyOfInode(kChunkKey, ino));
    const FileRecord record{file.stored.value_or(file.counted).size, file.counted.pages};
    if (record != FileRecord{}) Put(KeyOfInode(kFileKey, ino), EncodeFileRecord(record));
  }

  Device& device_;
  const Superblock& volume_;
  const uint32_t page_size_;
  const DamagedMap& old_;
  Database& rebuilt_;
  const PageMap page_map_;
  const NamespaceLetters letters_;
  const CheckProgress& progress_;

  Database::Batch batch_;
  uint64_t batch_bytes_ = 0;
  PatchDecompressor decompressor_;
  absl::btree_map<PageId, uint32_t> patched_;  // The lengths of the saved pages that are left.
  bool patches_are_missing_ = false;
  absl::btree_map<Ino, File> files_;
  absl::btree_map<PageId, Chunk> lost_chunks_;
};

absl::StatusOr<Checkpoint> CheckpointAmong(const Superblock& volume,
                                           const std::vector<KeyValue>& lone_keys) {
  const auto copy = std::ranges::find(lone_keys, MakeKey(kCheckpointKey), &KeyValue::key);
  if (copy == lone_keys.end()) return Error(EUCLEAN, "the map's root lacks the checkpoint");
  return DecodeCheckpoint(volume, copy->value);
}

// Leaves the store with the room for a full compaction, and with an empty directory. The old
// tables keep their blocks until the next commit.
absl::Status ClearForNewMap(MapStore& store, const DamagedMap& old) {
  std::set<std::string> needed;
  for (const std::string& name : old.Tables()) needed.insert({name, TailNameOf(name)});
  store.WithDirectory([&](MapStore::Directory& directory) {
    std::erase_if(directory, [&](const auto& file) {
      return !std::holds_alternative<std::string>(file.second) && !needed.contains(file.first);
    });
  });
  RETURN_IF_ERROR(CommitFiles(store));
  store.WithDirectory([](MapStore::Directory& directory) { directory.clear(); });
  return absl::OkStatus();
}

}  // namespace

absl::Status SalvageMap(Device& device, NamespaceLetters letters, const CheckProgress& progress) {
  ASSIGN_OR_RETURN(const Superblock volume, ReadUsableSuperblock(device, Intent::kWrite));
  RETURN_IF_ERROR(device.Flush());  // What a killed daemon wrote may still be in a cache.
  ASSIGN_OR_RETURN(const auto old_store, MapStore::Open(device, volume));
  ASSIGN_OR_RETURN(const auto old, DamagedMap::Open(*old_store));
  const std::vector<KeyValue> lone_keys = CopiesOfLoneKeys(*old_store);
  ASSIGN_OR_RETURN(const Checkpoint checkpoint, CheckpointAmong(volume, lone_keys));

  ASSIGN_OR_RETURN(const auto store, MapStore::Open(device, volume));
  RETURN_IF_ERROR(store->StartWriting());
  RETURN_IF_ERROR(ClearForNewMap(*store, *old));
  ASSIGN_OR_RETURN(const auto rebuilt, Database::Open(*store, Database::Mode::kCreate));
  const absl::Status status =
      Salvage(device, volume, *old, *rebuilt, letters, progress).Run(checkpoint, lone_keys);
  RETURN_IF_ERROR(old->failure());
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(CommitFiles(*store));
  return device.Flush();  // For the root's second slot.
}

absl::StatusOr<bool> HasLossNotes(Ftl& ftl) {
  ASSIGN_OR_RETURN(const std::optional<std::string> mark, ftl.Get(MakeKey(kLossKey)));
  return mark.has_value();
}

absl::Status RemoveLossNotes(Ftl& ftl) {
  ASSIGN_OR_RETURN(const std::vector<KeyValue> notes,
                   ftl.Scan(MakeKey(kLossKey), MakeKey(kLossKey + 1), SIZE_MAX));
  for (const KeyValue& note : notes) PartsOf(ftl).keys->Set(note.key, std::nullopt);
  return absl::OkStatus();
}

}  // namespace alphafs
