rule survey:
    """Read the columns that the models use, and agree on one spelling and reference level."""
    input:
        studies=session.study_files,
        config=session.config_file,
        trigger=session.trigger("survey"),
    output:
        coding=work_files.CODING,
        stamp=work_files.stamp("survey"),
    log:
        work_files.log("survey"),
    params:
        code=session.code,
        settings=session.settings["survey"],
    threads: needs.threads
    resources:
        mem_mb=needs.study_memory,
        runtime=needs.study_minutes,
    run:
        with session.step("survey", output, log) as log_file:
            steps.agree_on_coding(output.coding, threads, log_file)


rule analyse:
    """Fit every model to one study file, or to a batch of small ones, into results/cache/.

    The coding is marked ancient because each new study rewrites it; `merge` redoes the analyses
    whose coding really changed. While `survey` is due, Snakemake compares neither the dates nor the
    `params` of the jobs after it. So a batch whose files, settings or code have changed gets the
    next attempt's number, and runs because that manifest is missing.
    """
    input:
        studies=session.study_files,
        coding=ancient(work_files.CODING),
    output:
        manifest=work_files.BATCHES / "{batch}.{attempt}.json",
    log:
        work_files.log("analyse/{batch}.{attempt}"),
    wildcard_constraints:
        batch=r"[\w-]+",
    threads: needs.threads
    resources:
        mem_mb=needs.study_memory,
        runtime=needs.study_minutes,
    run:
        with session.job(log) as log_file:
            steps.analyse(wildcards.batch, input.coding, output.manifest, threads, log_file)


rule merge:
    """Gather the results of all studies into tables, and into an index for the later steps."""
    input:
        manifests=session.manifests(),
        coding=work_files.CODING,
        trigger=session.trigger("merge"),
    output:
        effects=report(paths.EFFECTS, category="Tables"),
        status=report(paths.STATUS, category="Tables"),
        flow=report(paths.FLOW, category="Tables"),
        descriptives=report(paths.DESCRIPTIVES, category="Tables"),
        reliability=report(paths.RELIABILITY, category="Tables"),
        provenance=paths.PROVENANCE,
        analyses=work_files.INDEX,
        failures=work_files.FAILURES,
        stamp=work_files.stamp("merge"),
    log:
        work_files.log("merge"),
    params:
        code=session.code,
        settings=session.settings["merge"],
    threads: needs.threads
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("merge", output, log) as log_file:
            steps.merge(input.coding, output.analyses, threads, log_file)
