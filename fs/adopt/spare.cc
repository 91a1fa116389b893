#include "fs/adopt/spare.h"

#include "fs/adopt/survey.h"
#include "fs/adopt/tree.h"
#include "ftl/base/status.h"

namespace alphafs::adopt {

absl::Status RemoveSpare(Record& record, const Site& site, Reporter& reporter) {
  const absl::StatusOr<Node> spare = site.Aside();
  if (!spare.ok() || spare->info().st_ino != record.spare_inode) return site.ClearAside();
  if (record.spare_fingerprint != 0) {
    const absl::StatusOr<Survey> survey = SurveyTree(*spare, reporter);
    if (ErrnoOf(survey.status()) == EINTR) return survey.status();
    if (!survey.ok() || survey->fingerprint != record.spare_fingerprint ||
        !survey->open_file.empty()) {
      return site.KeepAside();
    }
    record.spare_fingerprint = 0;  // Removing changes it too.
    RETURN_IF_ERROR(record.Save());
  }
  RETURN_IF_ERROR(EmptyTree(*spare, Meter(reporter, "Removing the spare copy; files:")));
  return site.ClearAside();
}

}  // namespace alphafs::adopt
