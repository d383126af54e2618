rule simulation:
    """The simulation study of the paper."""
    input:
        list(paths.SIMULATION_OUTPUTS.values()),


rule simulate:
    """Draw and analyse the data sets of one scenario, and summarise them."""
    output:
        summary=session.simulation.pattern,
    log:
        work_files.log("simulate/{scenario}"),
    resources:
        mem_mb=1000,
        runtime=session.simulation.minutes,
    run:
        with session.job(log) as log_file:
            session.simulation.run(wildcards.scenario, output.summary, log_file)


for form, simulation_file in paths.SIMULATION_OUTPUTS.items():

    rule:
        """Write the table or a report of the simulation, from the scenarios' summaries."""
        name:
            f"simulation_{form}"
        input:
            scenarios=session.simulation.scenario_files(),
            trigger=session.trigger(f"simulation-{form}"),
        output:
            file=simulation_file,
            stamp=work_files.stamp(f"simulation-{form}"),
        log:
            work_files.log(f"simulation-{form}"),
        params:
            form=form,
            code=session.code,
            settings=session.settings[f"simulation-{form}"],
        resources:
            mem_mb=2000,
            runtime=20,
        run:
            with session.step(f"simulation-{params.form}", output, log) as log_file:
                session.simulation.write(params.form, log_file)
