#include "tests/crash/model.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/names.h"
#include "ftl/base/status.h"

namespace alphafs::test {
namespace {

template <typename... Parts>
absl::Status Broken(const Parts&... parts) {
  return Error(EBADMSG, absl::StrCat(parts...));
}

absl::string_view WithoutTrailingZeros(absl::string_view bytes) {
  static constexpr char kZeros[64] = {};
  while (absl::EndsWith(bytes, {kZeros, sizeof kZeros})) bytes.remove_suffix(sizeof kZeros);
  return bytes.substr(0, bytes.find_last_not_of('\0') + 1);
}

bool Same(const Namespace& a, const Namespace& b) {
  return a.entries == b.entries && std::ranges::all_of(a.entries, [&](const auto& entry) {
           return a.nodes.at(entry.second) == b.nodes.at(entry.second);
         });
}

absl::Status ReadNode(Filesystem& filesystem, const Stat& stat, Snapshot& tree) {
  const Ino ino = InoOf(stat);
  absl::StatusOr<std::string> note = S_ISLNK(stat.st_mode)
                                         ? filesystem.names().ReadLink(ino)
                                         : filesystem.attributes().GetXattr(ino, kXattrName);
  if (ErrnoOf(note.status()) != ENODATA) RETURN_IF_ERROR(note.status());
  tree.names.nodes[ino] = {stat.st_mode, note.value_or(""), stat.flags};
  if (!S_ISREG(stat.st_mode)) return absl::OkStatus();

  ASSIGN_OR_RETURN(OpenFile * file, filesystem.files().Open(ino));
  absl::StatusOr<std::string> bytes = filesystem.files().ReadString(*file, 0, stat.st_size + 1);
  filesystem.files().Close(*file);
  RETURN_IF_ERROR(bytes.status());
  if (std::ssize(*bytes) != stat.st_size) return Broken("a file is not as long as stat says");
  tree.files[ino] = {*std::move(bytes), ModifiedNs(stat)};
  return absl::OkStatus();
}

}  // namespace

int64_t ModifiedNs(const Stat& stat) {
  return stat.st_mtim.tv_sec * 1'000'000'000 + stat.st_mtim.tv_nsec;
}

absl::StatusOr<Snapshot> ReadTree(Filesystem& filesystem) {
  Snapshot tree;
  std::map<Ino, int64_t> links_unseen;
  for (std::vector<Ino> directories = {kRootIno}; !directories.empty();) {
    const Ino directory = directories.back();
    directories.pop_back();
    ASSIGN_OR_RETURN(const auto entries, filesystem.names().List(directory, 0, 1'000'000));
    for (const DirEntry& entry : entries) {
      ASSIGN_OR_RETURN(const Stat stat, filesystem.attributes().Get(entry.ino));
      --links_unseen.try_emplace(entry.ino, stat.st_nlink).first->second;
      if (entry.name == "." || entry.name == "..") continue;
      tree.names.entries[{directory, entry.name}] = entry.ino;
      if (tree.names.nodes.contains(entry.ino)) continue;
      RETURN_IF_ERROR(ReadNode(filesystem, stat, tree));
      if (S_ISDIR(stat.st_mode)) directories.push_back(entry.ino);
    }
  }
  for (const auto& [ino, links] : links_unseen) {
    if (links != 0)
      return Broken("the link count of inode ", static_cast<uint64_t>(ino), " is off");
  }
  if (filesystem.Stats().inodes != links_unseen.size()) return Broken("an inode has no name");
  return tree;
}

Model::Model(const Snapshot& durable, uint32_t page_size)
    : page_size_(page_size), history_{durable.names} {
  for (const auto& [ino, found] : durable.files) {
    File& file = files_[ino];
    file.bytes = found.bytes;
    file.leeways.emplace_back(Exactly(file, 0)).least_modified_ns = found.modified_ns;
  }
}

Model::Leeway Model::Exactly(const File& file, size_t from_version) {
  return {from_version, file.bytes.size(), file.bytes.size()};
}

absl::string_view Model::PageOf(absl::string_view bytes, PageIndex index) const {
  return WithoutTrailingZeros(absl::ClippedSubstr(bytes, index * page_size_, page_size_));
}

void Model::AddFile(Ino ino) { files_[ino] = {.leeways = {Leeway{}}}; }

void Model::ChangeFile(Ino ino, std::string bytes, Change change) {
  File& file = files_.at(ino);
  if (bytes == file.bytes) return;
  for (Leeway& leeway : file.leeways) {
    leeway.least_size = std::min<uint64_t>(leeway.least_size, bytes.size());
    leeway.most_size = std::max<uint64_t>(leeway.most_size, bytes.size());
    leeway.only_appended &= change == Change::kAppend;
    for (PageIndex index = 0; index * page_size_ < leeway.most_size; ++index) {
      const absl::string_view before = PageOf(file.bytes, index);
      const absl::string_view after = PageOf(bytes, index);
      if (before == after) continue;
      leeway.versions[index].emplace(before);
      leeway.versions[index].emplace(after);
    }
    // A truncation can survive without the last write to the page that it cuts.
    const auto cut = leeway.versions.find(bytes.size() / page_size_);
    if (change != Change::kTruncate || cut == leeway.versions.end()) continue;
    for (const std::string& version : std::set(cut->second)) {
      cut->second.emplace(WithoutTrailingZeros(version.substr(0, bytes.size() % page_size_)));
    }
  }
  file.bytes = std::move(bytes);
}

void Model::TieToNames(Ino ino) {
  if (const auto file = files_.find(ino); file != files_.end()) {
    file->second.leeways.push_back(Exactly(file->second, history_.size() - 1));
  }
}

void Model::Synced(std::optional<Ino> ino, int64_t modified_ns) {
  history_.erase(history_.begin(), history_.end() - 1);
  for (auto& [number, file] : files_) {
    Leeway leeway =
        ino.value_or(number) == number ? Exactly(file, 0) : std::move(file.leeways.back());
    leeway.from_version = 0;
    if (ino == number) leeway.least_modified_ns = modified_ns;
    file.leeways.clear();
    file.leeways.push_back(std::move(leeway));
  }
}

absl::Status Model::Allows(const Snapshot& found) const {
  absl::Status verdict =
      Broken("the namespace is none of the ", history_.size(), " that it was since the last fsync");
  for (size_t version = 0; version < history_.size() && !verdict.ok(); ++version) {
    if (!Same(found.names, history_[version])) continue;
    verdict = absl::OkStatus();
    for (const auto& [ino, file] : found.files) {
      verdict.Update(Annotate(AllowsFile(files_.at(ino), version, file),
                              absl::StrCat("inode ", static_cast<uint64_t>(ino))));
    }
  }
  return verdict;
}

absl::Status Model::AllowsFile(const File& file, size_t version,
                               const Snapshot::File& found) const {
  const Leeway& leeway =
      *std::find_if(file.leeways.rbegin(), file.leeways.rend(),
                    [&](const Leeway& it) { return it.from_version <= version; });
  const uint64_t size = found.bytes.size();
  if (size < leeway.least_size || size > leeway.most_size) {
    return Broken("its size is ", size, ", not from ", leeway.least_size, " to ", leeway.most_size);
  }
  if (found.modified_ns < leeway.least_modified_ns) return Broken("its synced mtime is lost");
  if (leeway.only_appended) {
    if (absl::StartsWith(file.bytes, found.bytes)) return absl::OkStatus();
    return Broken("it was only appended to, but is no prefix of what was written");
  }
  for (PageIndex index = 0; index * page_size_ < size; ++index) {
    const absl::string_view page = PageOf(found.bytes, index);
    const auto changed = leeway.versions.find(index);
    if (changed == leeway.versions.end() ? page != PageOf(file.bytes, index)
                                         : !changed->second.contains(page)) {
      return Broken("page ", index, " is no version that it had since it was last durable");
    }
  }
  return absl::OkStatus();
}

}  // namespace alphafs::test
