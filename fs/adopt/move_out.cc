#include "fs/adopt/move_out.h"

#include <sys/statvfs.h>

#include "absl/strings/str_cat.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/mounts.h"
#include "fs/adopt/plan.h"
#include "fs/adopt/spare.h"
#include "fs/adopt/tree.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {

absl::Status CheckRoomOnHost(const Record& record, const Site& site, const Survey& survey) {
  constexpr uint64_t kBytesPerName = 512;
  const std::string host_name = "the filesystem beneath " + Quote(record.directory);
  struct statvfs host = {};
  if (fstatvfs(site.parent().get(), &host) != 0) return SystemError("cannot examine " + host_name);
  const uint64_t free = uint64_t{host.f_bavail} * host.f_frsize;
  const uint64_t needed = survey.data_bytes + survey.xattr_bytes + survey.names * kBytesPerName +
                          survey.directories * 4 * kKiB;
  std::string shortage;
  if (needed > free) {
    shortage = absl::StrCat(HumanSize(free), " free, but the files take ", HumanSize(needed));
  } else if (host.f_files != 0 && survey.names > host.f_favail) {
    shortage = absl::StrCat(host.f_favail, " inodes free, but there are ", survey.names, " files");
  }
  if (shortage.empty()) return absl::OkStatus();
  return Error(ENOSPC, absl::StrCat(host_name, " has ", shortage),
               "remove files there or in the directory");
}

absl::Status MoveOut(Record& record, const Site& site, Reporter& reporter) {
  RETURN_IF_ERROR(UnmountInPlace(record));
  RETURN_IF_ERROR(site.SecurePlaceholder());
  // This mount keeps others from changing the volume until it is no longer the authority.
  ASSIGN_OR_RETURN(const Node original, MountPrivately(record, OpenMode::kReadOnly));
  ASSIGN_OR_RETURN(const Survey survey, SurveyMovableTree(original, reporter));
  RETURN_IF_ERROR(CheckGrantsNoPrivilege(record, survey));
  RETURN_IF_ERROR(RemoveSpare(record, site, reporter));
  RETURN_IF_ERROR(CheckRoomOnHost(record, site, survey));

  reporter.Say(
      absl::StrCat("Copying ", survey.Describe(), " back to ", Quote(record.directory), "."));
  ASSIGN_OR_RETURN(const Node copy, site.MakeAside());
  record.spare_inode = copy.info().st_ino;
  record.spare_fingerprint = 0;
  RETURN_IF_ERROR(record.Save());
  RETURN_IF_ERROR(CopyTree(original, copy, Meter(reporter, "Copying", survey.work())));
  if (syncfs(site.parent().get()) != 0) return copy.Failure("flush");
  RETURN_IF_ERROR(CompareTrees(original, copy, Meter(reporter, "Verifying", survey.work())));
  return record.Enter(Phase::kReleased);
}

absl::Status FinishMoveOut(const Record& record, const Site& site) {
  RETURN_IF_ERROR(site.PutTreeInPlace());
  // If the host is not even mounted, the volume may be all that is left.
  RETURN_IF_ERROR(site.Directory().status());
  return RemoveVolume(record);
}

}  // namespace alphafs::adopt
