"""These tests start the labscript suite's servers, which .ci/check-lyse keeps off the network."""

import os

collect_ignore_glob = [] if os.environ.get("PYBAYESRR_TEST_LYSE") else ["test_*.py"]
