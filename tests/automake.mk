# The test programs and suites.

vxoam_check_programs =
