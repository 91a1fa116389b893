#include "tests/crash/workload.h"

#include <fcntl.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "fs/core/attributes.h"
#include "fs/core/names.h"
#include "ftl/base/status.h"
#include "tests/support/ftl_internals.h"

namespace alphafs::test {
namespace {

// Beyond the first chunk of the page map.
constexpr uint64_t kLargeFileBytes = 300 * kKiB;
constexpr size_t kMaxEntries = 40;
constexpr size_t kMaxHeld = 3;

Name NameOf(const Namespace::Entry& entry) { return {entry.first, entry.second}; }

}  // namespace

absl::Status Workload::Step() {
  absl::Status status = Choose();
  const int error = ErrnoOf(status);
  const bool refused = error == EEXIST || error == ENOTEMPTY || error == EISDIR ||
                       error == ENOTDIR || error == EINVAL ||
                       (error == ENOSPC && filesystem_.ftl().CheckWritable().ok());
  return refused ? absl::OkStatus() : status;
}

void Workload::TakePromise() {
  if (promise_) model_.Synced(promise_->ino, promise_->modified_ns);
  promise_.reset();
}

absl::Status Workload::Choose() {
  const uint64_t full =
      100 * filesystem_.ftl().used_bytes() / filesystem_.ftl().geometry().capacity();
  const bool crowded = full >= mix_.full_percent || model_.names().entries.size() > kMaxEntries;
  uint64_t roll = dice_.Below(100 + mix_.sync_weight);
  const auto weighs = [&](uint64_t weight) { return std::exchange(roll, roll - weight) < weight; };

  if (weighs(8)) return crowded ? Remove() : CreateAny();
  if (weighs(12)) return full >= mix_.full_percent ? Remove() : WithAny(&Workload::Append);
  if (weighs(12)) return WithAny(&Workload::Append);
  if (weighs(12)) return WithAny(&Workload::Overwrite);
  if (weighs(14)) return WithAny(&Workload::Scatter);
  if (weighs(4)) return WithAny(&Workload::CopyTheLog);
  if (weighs(5)) return WithAny(&Workload::Truncate);
  if (weighs(6)) return WithAny(&Workload::Allocate);
  if (weighs(6)) return WithAny(&Workload::Read);
  if (weighs(2)) return Remove();
  if (weighs(2)) return Link();
  if (weighs(4)) return RenameAny();
  if (weighs(4)) return ReplaceByRename();
  if (weighs(3)) return SetAttribute();
  if (weighs(4)) return HoldOrRelease();
  if (weighs(2)) return Maintain();
  return WithAny(dice_.Percent(50) ? &Workload::Sync : &Workload::WriteAndSync);
}

std::vector<Ino> Workload::Named(mode_t type) const {
  std::vector<Ino> found;
  if (type == S_IFDIR) found.push_back(kRootIno);
  for (const auto& [entry, ino] : model_.names().entries) {
    if ((model_.names().nodes.at(ino).mode & S_IFMT) == type) found.push_back(ino);
  }
  return found;
}

std::optional<Workload::Entry> Workload::OldEntry() {
  if (model_.names().entries.empty()) return std::nullopt;
  return dice_.Pick(model_.names().entries).first;
}

Workload::Entry Workload::AnyEntry() {
  const std::vector<Ino> directories = Named(S_IFDIR);
  return {dice_.Pick(directories), absl::StrCat("n", dice_.Below(30))};
}

uint64_t Workload::SomeOffset(uint64_t most) {
  const uint64_t offset = dice_.Between(0, most);
  return dice_.Percent(50) ? offset : RoundDown(offset, filesystem_.ftl().geometry().page_size);
}

std::string Workload::SomeBytes() {
  const uint64_t most = dice_.OneOf<uint64_t>({100, 5 * kKiB, 30 * kKiB, 120 * kKiB});
  std::string bytes = dice_.Bytes(std::max<uint64_t>(1, SomeOffset(most)));
  // Runs of one byte compress, and whole pages of zeros are not even stored.
  const size_t run = dice_.OneOf<size_t>({0, 0, 0, 200, 1500, 9000});
  for (size_t at = 0; run > 0 && at < bytes.size(); at += 2 * run) {
    std::ranges::fill(absl::MakeSpan(bytes).subspan(at, run), dice_.OneOf({'\0', 'x'}));
  }
  return bytes;
}

absl::Status Workload::With(Ino ino, FileOperation operation) {
  ASSIGN_OR_RETURN(OpenFile * file, filesystem_.files().Open(ino));
  absl::Status status = (this->*operation)(ino, *file);
  filesystem_.files().Close(*file);
  return status;
}

absl::Status Workload::WithAny(FileOperation operation) {
  std::vector<Ino> files = Named(S_IFREG);
  for (const auto& [ino, file] : held_) files.push_back(ino);
  // Every third file is a log, so that some are only ever appended to.
  if (operation != &Workload::Append && operation != &Workload::Sync &&
      operation != &Workload::Read && operation != &Workload::CopyTheLog) {
    std::erase_if(files, [](Ino ino) { return static_cast<uint64_t>(ino) % 3 == 0; });
  }
  return files.empty() ? CreateAny() : With(dice_.Pick(files), operation);
}

absl::Status Workload::Write(Ino ino, OpenFile& file, uint64_t offset, absl::string_view bytes) {
  ASSIGN_OR_RETURN(const size_t written, filesystem_.files().Write(file, offset, bytes));
  std::string after = model_.bytes(ino);
  const bool appended = offset == after.size();
  after.resize(std::max<uint64_t>(after.size(), offset + written));
  bytes.copy(&after[offset], written);
  model_.ChangeFile(ino, std::move(after),
                    appended ? Model::Change::kAppend : Model::Change::kOther);
  return absl::OkStatus();
}

absl::Status Workload::Append(Ino ino, OpenFile& file) {
  if (model_.bytes(ino).size() > kLargeFileBytes) return Truncate(ino, file);
  return Write(ino, file, model_.bytes(ino).size(), SomeBytes());
}

absl::Status Workload::Overwrite(Ino ino, OpenFile& file) {
  const uint64_t offset =
      SomeOffset(std::min<uint64_t>(model_.bytes(ino).size() + 20 * kKiB, kLargeFileBytes));
  return Write(ino, file, offset, SomeBytes());
}

// This leaves segments partly alive, which gives the cleaner work.
absl::Status Workload::Scatter(Ino ino, OpenFile& file) {
  for (uint64_t writes = dice_.Between(1, 12); writes > 0; --writes) {
    const uint64_t offset = SomeOffset(model_.bytes(ino).size());
    RETURN_IF_ERROR(Write(ino, file, offset, dice_.Bytes(dice_.Between(1, 500))));
  }
  return absl::OkStatus();
}

// In whole blocks, so that the copies of headers come to lie where headers could.
absl::Status Workload::CopyTheLog(Ino ino, OpenFile& file) {
  const uint64_t size = model_.bytes(ino).size();
  if (size > kLargeFileBytes) return Read(ino, file);
  const uint64_t head = Offset(UserHeadOf(filesystem_.ftl()));
  const uint64_t bytes = dice_.Between(1, 12) * kBlockSize;
  return Write(
      ino, file, size,
      std::string(RoundUp(size, kBlockSize) - size, '-') + device_.Peek({head - bytes, bytes}));
}

// Unlike a write, such a change may be half done when it fails.
absl::Status Workload::Reshape(Ino ino, OpenFile& file, const std::string& after,
                               Model::Change change, const absl::Status& outcome) {
  const std::string before = model_.bytes(ino);
  model_.ChangeFile(ino, after, change);
  if (outcome.ok()) return outcome;
  ASSIGN_OR_RETURN(std::string found,
                   filesystem_.files().ReadString(file, 0, before.size() + after.size() + 1));
  bool plausible = found.size() == before.size() || found.size() == after.size();
  for (size_t at = 0; plausible && at < found.size(); ++at) {
    plausible = (at < before.size() && found[at] == before[at]) ||
                (at < after.size() && found[at] == after[at]);
  }
  if (!plausible) return Error(EBADMSG, "a change that failed left bytes neither old nor new");
  model_.ChangeFile(ino, std::move(found), change);
  return outcome;
}

absl::Status Workload::Truncate(Ino ino, OpenFile& file) {
  std::string after = model_.bytes(ino);
  after.resize(dice_.Percent(15) ? 0 : SomeOffset(after.size() + 30 * kKiB));
  return Reshape(ino, file, after, Model::Change::kTruncate,
                 filesystem_.attributes().Set(ino, {.size = after.size()}).status());
}

absl::Status Workload::Allocate(Ino ino, OpenFile& file) {
  const int mode = dice_.OneOf(
      {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
       FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE});
  std::string after = model_.bytes(ino);
  const uint64_t offset = SomeOffset(after.size() + 10 * kKiB);
  const uint64_t bytes = std::max<uint64_t>(1, SomeOffset(40 * kKiB));
  if ((mode & FALLOC_FL_KEEP_SIZE) == 0)
    after.resize(std::max<uint64_t>(after.size(), offset + bytes));
  if ((mode & ~FALLOC_FL_KEEP_SIZE) != 0 && offset < after.size()) {
    std::ranges::fill(absl::MakeSpan(after).subspan(offset, bytes), '\0');
  }
  return Reshape(ino, file, after, Model::Change::kOther,
                 filesystem_.files().Allocate(file, mode, offset, bytes));
}

absl::Status Workload::Read(Ino ino, OpenFile& file) {
  const std::string& expected = model_.bytes(ino);
  ASSIGN_OR_RETURN(const std::string bytes,
                   filesystem_.files().ReadString(file, 0, expected.size() + 1));
  if (bytes == expected) return absl::OkStatus();
  return Error(EBADMSG, absl::StrCat("inode ", static_cast<uint64_t>(ino), " reads wrong"));
}

absl::Status Workload::ReadAll() {
  for (const Ino ino : Named(S_IFREG)) RETURN_IF_ERROR(With(ino, &Workload::Read));
  return absl::OkStatus();
}

absl::Status Workload::Sync(Ino ino, OpenFile& /*file*/) {
  ASSIGN_OR_RETURN(const Stat stat, filesystem_.attributes().Get(ino));
  RETURN_IF_ERROR(filesystem_.files().Sync(ino));
  promise_ = {ino, ModifiedNs(stat)};
  return absl::OkStatus();
}

absl::Status Workload::WriteAndSync(Ino ino, OpenFile& file) {
  const uint64_t offset = SomeOffset(model_.bytes(ino).size());
  RETURN_IF_ERROR(Write(ino, file, offset, dice_.Bytes(dice_.Between(1, 5000))));
  return Sync(ino, file);
}

absl::StatusOr<Ino> Workload::Create(const Entry& entry, mode_t type) {
  const std::string target = type == S_IFLNK ? absl::StrCat("to", dice_.Next()) : "";
  ASSIGN_OR_RETURN(const Stat stat, filesystem_.names().Create(
                                        NameOf(entry), {.mode = type | 0644, .target = target}));
  const Ino ino = InoOf(stat);
  filesystem_.names().Forget(ino);
  Namespace& names = model_.ChangeNames();
  names.entries[entry] = ino;
  names.nodes[ino] = {type | 0644, target};
  if (type == S_IFREG) model_.AddFile(ino);
  return ino;
}

absl::Status Workload::CreateAny() {
  const mode_t type = dice_.Percent(85) ? S_IFREG : dice_.OneOf<mode_t>({S_IFDIR, S_IFLNK});
  ASSIGN_OR_RETURN(const Ino ino, Create(AnyEntry(), type));
  return type == S_IFREG && dice_.Percent(80) ? With(ino, &Workload::Append) : absl::OkStatus();
}

absl::Status Workload::Remove() {
  const std::optional<Entry> entry = OldEntry();
  if (!entry) return HoldOrRelease();
  const bool directory = S_ISDIR(model_.names().nodes.at(model_.names().entries.at(*entry)).mode);
  RETURN_IF_ERROR(directory ? filesystem_.names().RemoveDirectory(NameOf(*entry))
                            : filesystem_.names().Unlink(NameOf(*entry)));
  model_.ChangeNames().entries.erase(*entry);
  return absl::OkStatus();
}

absl::Status Workload::Link() {
  const std::vector<Ino> files = Named(S_IFREG);
  if (files.empty()) return CreateAny();
  const Ino ino = !held_.empty() && dice_.Percent(50) ? dice_.Pick(held_).first : dice_.Pick(files);
  const Entry entry = AnyEntry();
  RETURN_IF_ERROR(filesystem_.names().Link(ino, NameOf(entry)).status());
  filesystem_.names().Forget(ino);
  model_.ChangeNames().entries[entry] = ino;
  return absl::OkStatus();
}

absl::Status Workload::Rename(const Entry& from, const Entry& to, bool exchange) {
  RETURN_IF_ERROR(filesystem_.names().Rename(
      NameOf(from), NameOf(to), exchange ? RenameMode::kExchange : RenameMode::kReplace));
  std::map<Entry, Ino>& entries = model_.ChangeNames().entries;
  if (entries.contains(to) && entries[to] == entries[from]) return absl::OkStatus();
  if (entries.contains(to)) model_.TieToNames(entries[from]);
  if (exchange) model_.TieToNames(entries[to]);
  std::swap(entries[from], entries[to]);
  if (!exchange) entries.erase(from);
  return absl::OkStatus();
}

absl::Status Workload::RenameAndWhiteOut(const Entry& from, const Entry& to) {
  const Caller maker;
  RETURN_IF_ERROR(
      filesystem_.names().Rename(NameOf(from), NameOf(to), RenameMode::kNoReplace, &maker));
  ASSIGN_OR_RETURN(const std::optional<DirEntry> whiteout, filesystem_.names().Peek(NameOf(from)));
  if (!whiteout) return Error(EBADMSG, "a rename left no whiteout");
  Namespace& names = model_.ChangeNames();
  names.entries[to] = std::exchange(names.entries[from], whiteout->ino);
  names.nodes[whiteout->ino] = {S_IFCHR};
  return absl::OkStatus();
}

absl::Status Workload::RenameAny() {
  const std::optional<Entry> from = OldEntry();
  if (!from) return CreateAny();
  if (dice_.Percent(15)) return RenameAndWhiteOut(*from, AnyEntry());
  if (dice_.Percent(60)) return Rename(*from, AnyEntry(), /*exchange=*/false);
  const Entry to = *OldEntry();
  return Rename(*from, to, dice_.Percent(50));
}

absl::Status Workload::ReplaceByRename() {
  const std::optional<Entry> old = OldEntry();
  if (!old) return CreateAny();
  const Entry temporary = AnyEntry();
  ASSIGN_OR_RETURN(const Ino ino, Create(temporary, S_IFREG));
  RETURN_IF_ERROR(With(ino, &Workload::Append));
  return Rename(temporary, *old, /*exchange=*/false);
}

absl::Status Workload::SetAttribute() {
  const std::vector<Ino> files = Named(S_IFREG);
  if (files.empty()) return CreateAny();
  const Ino ino = dice_.Pick(files);
  if (dice_.Percent(25)) return ProtectAndRelease(ino);
  Namespace::Node node = model_.names().nodes.at(ino);
  if (dice_.Percent(50)) {
    node.mode = S_IFREG | dice_.Below(ACCESSPERMS);
    RETURN_IF_ERROR(filesystem_.attributes().Set(ino, {.mode = node.mode}).status());
  } else {
    node.note = dice_.Bytes(dice_.OneOf<size_t>({10, 10, 700, 3500}));
    RETURN_IF_ERROR(filesystem_.attributes().SetXattr(ino, kXattrName, node.note));
  }
  model_.ChangeNames().nodes[ino] = node;
  return absl::OkStatus();
}

absl::Status Workload::SetFlags(Ino ino, InodeFlags flags) {
  RETURN_IF_ERROR(filesystem_.attributes().SetFlags(ino, flags));
  model_.ChangeNames().nodes[ino].flags = flags;
  if ((flags & kProtectingFlags) != 0) model_.TieToNames(ino);
  return absl::OkStatus();
}

absl::Status Workload::ProtectAndRelease(Ino ino) {
  RETURN_IF_ERROR(SetFlags(ino, dice_.OneOf({kImmutable, kAppendOnly})));
  absl::Status truncated = filesystem_.attributes().Set(ino, {.size = 0}).status();
  if (truncated.ok()) return Error(EBADMSG, "a protected file was truncated");
  if (ErrnoOf(truncated) != EPERM) return truncated;
  return SetFlags(ino, dice_.OneOf<InodeFlags>({0, kNoAtime, kNoDump}));
}

absl::Status Workload::HoldOrRelease() {
  if (held_.size() == kMaxHeld) {
    filesystem_.files().Close(*held_.front().second);
    held_.erase(held_.begin());
    return absl::OkStatus();
  }
  std::vector<Ino> files = Named(S_IFREG);
  const bool unnamed = files.empty() || dice_.Percent(30);
  if (unnamed) {
    ASSIGN_OR_RETURN(const Stat stat, filesystem_.names().CreateUnnamed(kRootIno, {S_IFREG}));
    files = {InoOf(stat)};
    model_.ChangeNames().nodes[InoOf(stat)] = {S_IFREG};
    model_.AddFile(InoOf(stat));
  }
  const Ino ino = dice_.Pick(files);
  const absl::StatusOr<OpenFile*> file = filesystem_.files().Open(ino);
  if (unnamed) filesystem_.names().Forget(ino);
  if (file.ok()) held_.emplace_back(ino, *file);
  return file.status();
}

absl::Status Workload::Maintain() {
  if (dice_.Percent(25)) return filesystem_.ftl().Clean();
  if (dice_.Percent(25)) return filesystem_.ftl().Checkpoint();
  RETURN_IF_ERROR(dice_.Percent(50) ? filesystem_.SyncAll() : filesystem_.DropCache());
  promise_.emplace(Promise{});
  return absl::OkStatus();
}

}  // namespace alphafs::test
