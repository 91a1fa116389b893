#include "ftl/state/state.h"

#include <algorithm>
#include <optional>

#include "ftl/base/status.h"
#include "ftl/state/file_record.h"

namespace alphafs {
namespace {

bool ChangesFile(const Record& record) {
  return record.type == RecordType::kWrite || record.type == RecordType::kTruncate ||
         record.type == RecordType::kPunch || record.type == RecordType::kReserve ||
         record.type == RecordType::kZero;
}

// Holds the record of the file that is being changed, so that a run of changes to one file loads
// and stores it only once.
class FileRun {
 public:
  explicit FileRun(KeyStore& keys) : keys_(keys) {}
  ~FileRun() { End(); }
  FileRun(const FileRun&) = delete;
  FileRun& operator=(const FileRun&) = delete;

  // The record of `ino`, to change until the next call.
  absl::StatusOr<FileRecord*> Of(Ino ino) {
    if (ino_ == ino) return &file_;
    End();
    ASSIGN_OR_RETURN(stored_, LoadFileRecord(keys_, ino));
    ino_ = ino;
    file_ = stored_;
    return &file_;
  }
  void End() {
    if (ino_ && file_ != stored_) StoreFileRecord(keys_, *ino_, file_);
    ino_.reset();
  }

 private:
  KeyStore& keys_;
  std::optional<Ino> ino_;
  FileRecord stored_;
  FileRecord file_;
};

}  // namespace

State::State(const Database& database, KeyStore& keys, const Geometry& geometry,
             const Checkpoint& checkpoint, const FtlMemory& memory)
    : geometry_(geometry),
      map_cost_(geometry),
      keys_(keys),
      pages_(database, geometry, checkpoint.contents, memory.chunk_cache_bytes),
      patches_(geometry.page_size),
      segments_(geometry, checkpoint.position),
      charged_bytes_(checkpoint.charged_bytes) {}

MapContents State::map_contents() const {
  MapContents contents = pages_.contents();
  contents.key_bytes = keys_.live_table_bytes();
  return contents;
}

MapLoad State::map_load() const {
  return {.live = map_cost_.Of(map_contents()),
          .changed = map_cost_.Of(pages_.changes()) + keys_.changed_table_bytes(),
          .patched = patches_.bytes()};
}

uint64_t State::MapCharge(uint64_t more_table_bytes) const {
  if (!geometry_.holds_map()) return 0;
  return map_cost_.Charge(map_cost_.Of(map_contents()) + more_table_bytes, charged_bytes_);
}

absl::Status State::Apply(absl::Span<const Record> records) {
  FileRun run(keys_);
  for (const Record& record : records) {
    if (ChangesFile(record)) {
      ASSIGN_OR_RETURN(FileRecord* const file, run.Of(record.page.ino));
      RETURN_IF_ERROR(ApplyToFile(record, *file));
      continue;
    }
    run.End();
    if (record.type == RecordType::kPut) {
      keys_.Set(record.key, record.value);
    } else if (record.type == RecordType::kDelete) {
      keys_.Set(record.key, std::nullopt);
    } else if (record.type == RecordType::kPatches) {
      RETURN_IF_ERROR(ReplayPatches(record));
    } else if (record.type == RecordType::kMove) {
      RETURN_IF_ERROR(Move(record.page, record.entry));
    }
  }
  return absl::OkStatus();
}

absl::Status State::Move(PageId page, const PageEntry& entry) {
  ASSIGN_OR_RETURN(const std::optional<PageEntry> old, pages_.Get(page));
  // The copy may be only the base of patches that are gone.
  if (old && old->lost()) return absl::OkStatus();
  FileRecord unchanged;  // A move alters neither the file's size nor its count of pages.
  return Replace(page, entry, unchanged);
}

absl::Status State::ApplyToFile(const Record& record, FileRecord& file) {
  if (record.type == RecordType::kTruncate) return Truncate(record.page.ino, record.end, file);
  if (record.type == RecordType::kPunch) return Drop(record.range(), file);
  if (record.type == RecordType::kReserve || record.type == RecordType::kZero) {
    for (PageId page = record.page; page.index < record.end; ++page.index) {
      ASSIGN_OR_RETURN(const std::optional<PageEntry> old, pages_.Get(page));
      PageEntry entry = old && record.type == RecordType::kReserve ? *old : PageEntry{};
      entry.reserved = 1;
      if (record.type == RecordType::kZero) RETURN_IF_ERROR(ForgetPatches(page));
      RETURN_IF_ERROR(Replace(page, entry, file));
    }
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const std::optional<PageEntry> old, pages_.Get(record.page));
  PageEntry entry = record.entry;
  if (old && old->reserved != 0) entry.reserved = 1;
  file.size = std::max(file.size, record.page.index * geometry_.page_size + entry.length);
  RETURN_IF_ERROR(ForgetPatches(record.page));
  return Replace(record.page, entry, file);
}

absl::Status State::ReplayPatches(const Record& record) {
  ASSIGN_OR_RETURN(const absl::string_view encoded, decompressor_.Expand(record));
  FileRun run(keys_);
  std::string scratch;
  for (Decoder in(encoded); !in.empty();) {
    const std::optional<PagePatch> patch = PagePatch::DecodeFrom(in, geometry_.page_size, scratch);
    // A few bytes can name a whole page, so the table's memory needs a bound of its own.
    if (!patch || patches_.bytes() > 2 * kMaxPatchedBytes) {
      return Error(EUCLEAN, "a patch in the log is malformed");
    }
    ASSIGN_OR_RETURN(FileRecord* const file, run.Of(patch->page.ino));
    RETURN_IF_ERROR(ApplyPatch(*patch, record.codec, *file));
  }
  return absl::OkStatus();
}

absl::Status State::ApplyPatches(absl::Span<const PagePatch> patches, Codec codec) {
  FileRun run(keys_);
  for (const PagePatch& patch : patches) {
    ASSIGN_OR_RETURN(FileRecord* const file, run.Of(patch.page.ino));
    RETURN_IF_ERROR(ApplyPatch(patch, codec, *file));
  }
  return absl::OkStatus();
}

absl::Status State::ApplyPatch(const PagePatch& patch, Codec codec, FileRecord& file) {
  const PageId page = patch.page;
  file.size = std::max(file.size, page.index * geometry_.page_size + patch.bytes.size());

  // A hole gets a base of zeros, so that the map lists every page that holds data.
  ASSIGN_OR_RETURN(const std::optional<PageEntry> old, pages_.Get(page));
  PageEntry base = old.value_or(PageEntry{});
  if (base.stored == 0) base.length = patch.bytes.size();
  if (base != old) RETURN_IF_ERROR(Replace(page, base, file));

  charged_bytes_ -= ChargeOf(page, base);
  patches_.Apply(patch, codec);
  charged_bytes_ += ChargeOf(page, base);
  return absl::OkStatus();
}

absl::Status State::ForgetPatches(PageId page) {
  if (patches_.Find(page) == nullptr) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::optional<PageEntry> base, pages_.Get(page));
  if (base) charged_bytes_ -= ChargeOf(page, *base) - base->Charge(geometry_);
  patches_.Erase(page);
  return absl::OkStatus();
}

uint32_t State::ChargeOf(PageId page, const PageEntry& entry) const {
  const PatchedPage* patched = patches_.Find(page);
  return std::max(entry.Charge(geometry_),
                  patched != nullptr ? geometry_.Footprint(patched->image.size()) : 0);
}

absl::Status State::Truncate(Ino ino, uint64_t size, FileRecord& file) {
  if (std::exchange(file.size, size) < size) return absl::OkStatus();
  const PageId last{ino, size / geometry_.page_size};
  const uint32_t kept = size % geometry_.page_size;
  if (kept == 0) return Drop({ino, last.index}, file);

  ASSIGN_OR_RETURN(std::optional<PageEntry> entry, pages_.Get(last));
  if (entry && entry->length > kept) {
    entry->length = kept;
    RETURN_IF_ERROR(Replace(last, entry, file));
  }
  patches_.Cut(last, kept);
  return Drop({ino, last.index + 1}, file);
}

absl::Status State::Drop(PageRange range, FileRecord& file) {
  const PageId end{range.ino, range.end};
  for (PageId next{range.ino, range.first}; next < end && file.pages > 0;) {
    ASSIGN_OR_RETURN(const auto mapped, pages_.List(next, end));
    for (const auto& [page, entry] : mapped) {
      RETURN_IF_ERROR(ForgetPatches(page));
      RETURN_IF_ERROR(Replace(page, std::nullopt, file));
    }
  }
  return absl::OkStatus();
}

absl::Status State::Replace(PageId page, const std::optional<PageEntry>& entry, FileRecord& file) {
  ASSIGN_OR_RETURN(const std::optional<PageEntry> old, pages_.Set(page, entry));
  // The new entry is counted first. Otherwise a segment would look empty for a moment when the
  // entry of its only page changes, as it does in a truncation.
  if (entry) {
    segments_.AddPage(*entry);
    charged_bytes_ += ChargeOf(page, *entry);
    ++file.pages;
  }
  if (old) {
    segments_.RemovePage(*old);
    charged_bytes_ -= ChargeOf(page, *old);
    --file.pages;
  }
  return absl::OkStatus();
}

}  // namespace alphafs
