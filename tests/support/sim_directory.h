// The directory map/ in memory, for the real RocksDB. Thread-safe.
//
// Syncing a file makes durable its bytes and, as on Linux's own filesystems, the name that it was
// made with. Any other change of a name is durable only once the directory is synced.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "ftl/options.h"
#include "tests/support/dice.h"
#include "tests/support/sim_power.h"

namespace alphafs::test {

class SimDirectory {
 public:
  static constexpr char kPath[] = "/map";
  using Contents = std::map<std::string, std::string>;  // By the file's name.

  explicit SimDirectory(std::shared_ptr<SimPower> power);
  ~SimDirectory();

  rocksdb::Env* env() const;

  // From now on RocksDB's compactions wait for Settle, which makes the order of requests
  // repeatable.
  void HoldCompactions();
  // Does or awaits all background work. Do not call it from within RocksDB.
  void Settle();

  // These go behind the hook's back, and are durable at once.
  Contents Peek() const;
  void Poke(const Contents& contents);

  // Both need `other` locked, and this directory not yet in use.
  void CopyFrom(const SimDirectory& other);
  // Each change of a name that was not synced is kept or dropped. So is each sector that was not,
  // and a file may be left with garbage or zeros in its place.
  void LosePower(Dice& dice);

 private:
  class Environment;
  class Files;

  struct File {
    std::string bytes;
    size_t synced = 0;
  };
  using Names = std::map<std::string, std::shared_ptr<File>>;
  // Atomic. Either name may be empty.
  struct NameChange {
    std::string removed;
    std::string added;
    std::shared_ptr<File> file;
    void ApplyTo(Names& names) const;
  };

  const std::shared_ptr<SimPower> power_;
  // Under the lock of `power_`.
  Names current_;
  Names durable_;
  std::vector<NameChange> unsynced_;

  std::unique_ptr<rocksdb::Env> files_;
  std::unique_ptr<Environment> environment_;
};

}  // namespace alphafs::test
