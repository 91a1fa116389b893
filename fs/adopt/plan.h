// Decides how a directory is to be adopted, and refuses what could not work. It changes nothing.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "fs/adopt/node.h"
#include "fs/adopt/record.h"
#include "fs/adopt/registry.h"
#include "fs/adopt/survey.h"

namespace alphafs::adopt {

// Fails unless `options` is a list of mount options that suits an adopted directory.
absl::Status CheckUserOptions(const std::string& options);

// Where the volume goes if --volume is `wish`, which may be empty.
absl::StatusOr<std::string> PlaceVolume(const Record& record, const std::string& wish);

// Checks the directory and the volume's place, and sets `host_options`.
absl::Status PlanAdoption(const Registry& registry, Record& record);

// Fails if a mount at the directory would hide what it needs itself, or what the boot does.
absl::Status CheckHidesNothingNeeded(const Record& record);
absl::Status CheckNoMountsInside(const std::string& directory);

// Fails if the tree has a privileged file, and other users could put a volume of their own making
// in the place of this one. A release would otherwise bring any such file of theirs onto the host.
absl::Status CheckGrantsNoPrivilege(const Record& record, const Survey& survey);

// Surveys a tree, and fails if it cannot be moved in either direction.
absl::StatusOr<Survey> SurveyMovableTree(const Node& root, Reporter& reporter);

}  // namespace alphafs::adopt
