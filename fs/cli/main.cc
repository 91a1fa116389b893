#include "fs/cli/command.h"

int main(int argc, char** argv) { return alphafs::RunCommandLine(argc, argv); }
