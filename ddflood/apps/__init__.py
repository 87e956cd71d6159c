"""The commands. Each reads a scenario or a folder, calls the libraries, and writes files.

Floods and transport share the modules at this level. A run is a `jobs.Job`, which reads the scenario and guards the
output folder. `loop.run_to_end` takes the states of a `Simulation`, and has the `recorder.Recorder` write them as the
run's `Outputs` say. The folders `flood` and `transport` each supply one `Simulation` and one `Outputs`.
"""
