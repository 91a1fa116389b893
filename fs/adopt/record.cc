#include "fs/adopt/record.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <map>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/adopt/small_files.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

constexpr Phase kPhases[] = {Phase::kAdopting, Phase::kAdopted, Phase::kReleasing,
                             Phase::kReleased};
constexpr const char* kPhaseNames[] = {"adopting", "adopted", "releasing", "released"};

// Each line is "KEY VALUE", with the escapes of C in the value.
bool ParseRecord(const std::string& text, Record& record) {
  std::map<std::string, std::string> fields;
  for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    const std::pair<std::string, std::string> field = absl::StrSplit(line, absl::MaxSplits(' ', 1));
    if (!absl::CUnescape(field.second, &fields[field.first])) return false;
  }
  record.directory = fields["directory"];
  record.id = fields["id"];
  record.volume = fields["volume"];
  record.host_options = fields["host_options"];
  record.user_options = fields["user_options"];
  return fields["version"] == "1" && record.directory.starts_with('/') && !record.id.empty() &&
         record.volume.starts_with('/') && absl::SimpleAtoi(fields["size"], &record.size) &&
         absl::SimpleAtob(fields["boot"], &record.boot) &&
         absl::SimpleAtoi(fields["spare_inode"], &record.spare_inode) &&
         absl::SimpleAtoi(fields["spare_fingerprint"], &record.spare_fingerprint);
}

}  // namespace

absl::StatusOr<std::optional<Record>> Record::Load(const std::string& folder) {
  for (const Phase phase : kPhases) {
    Record record{.folder = folder, .phase = phase};
    const absl::StatusOr<std::string> text = ReadWholeFile(record.FileOf(phase));
    if (ErrnoOf(text.status()) == ENOENT) continue;
    RETURN_IF_ERROR(text.status());
    if (ParseRecord(*text, record)) return record;
    return Error(EUCLEAN, Quote(record.FileOf(phase)) + " is damaged, or of a later release");
  }
  return std::nullopt;
}

absl::Status Record::Save() const {
  const std::pair<const char*, std::string> fields[] = {
      {"version", "1"},
      {"directory", directory},
      {"id", id},
      {"volume", volume},
      {"size", absl::StrCat(size)},
      {"host_options", host_options},
      {"user_options", user_options},
      {"boot", boot ? "yes" : "no"},
      {"spare_inode", absl::StrCat(spare_inode)},
      {"spare_fingerprint", absl::StrCat(spare_fingerprint)},
  };
  std::string text;
  for (const auto& [key, value] : fields) {
    absl::StrAppend(&text, key, " ", absl::Utf8SafeCEscape(value), "\n");
  }
  RETURN_IF_ERROR(MakeDirectories(folder, S_IRWXU));
  return ReplaceFile(FileOf(phase), text, S_IRUSR | S_IWUSR);
}

absl::Status Record::Enter(Phase next) {
  if (rename(FileOf(phase).c_str(), FileOf(next).c_str()) != 0) {
    const int error = errno;
    return SystemError("cannot rename " + Quote(FileOf(phase)), error);
  }
  phase = next;
  return SyncDirectory(folder);
}

absl::Status Record::Remove() const {
  rmdir(private_mountpoint().c_str());
  for (const Phase any : kPhases) {
    unlink(DraftOf(FileOf(any)).c_str());
    unlink(FileOf(any).c_str());
  }
  return RemoveFile(folder);
}

std::string Record::options() const {
  // The mount hides the placeholder's note.
  return absl::StrCat(host_options, ",nonempty,label=", label(), user_options.empty() ? "" : ",",
                      user_options);
}

std::string Record::label() const { return "adopted-" + id; }

std::string Record::name() const { return BaseName(folder); }

std::string Record::FileOf(Phase phase) const {
  return Join(folder, kPhaseNames[static_cast<int>(phase)]);
}

std::string Record::aside() const { return Join(ParentOf(directory), ".alphafs-" + id); }

std::string Record::private_mountpoint() const { return Join(folder, "mount"); }

}  // namespace alphafs::adopt
