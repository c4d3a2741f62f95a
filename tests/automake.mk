# The test programs.  Each is on the $PATH of both test suites.

vxoam_check_programs =
noinst_PROGRAMS += $(vxoam_check_programs)
