"""Request in, solver call, result out: written once for routes, jobs and sweeps."""
