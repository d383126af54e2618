rule survey:
    """Read the columns that the models use, and agree on one spelling and reference level."""
    input:
        studies=session.study_files,
        settings=session.config_files,
    output:
        coding=work_files.CODING,
        stamp=session.stamp("coding"),
    log:
        work_files.log("survey"),
    threads: needs.threads
    resources:
        mem_mb=needs.study_memory,
        runtime=needs.study_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.agree_on_coding(output.coding, threads, log_file)


rule analyse:
    """Fit every model to one study file, or to a batch of small ones, into results/cache/.

    The manifest lists those results, and the fingerprint in its name makes it a stamp too. The
    coding is marked ancient because each new study rewrites it. `merge` redoes the analyses whose
    coding really changed.
    """
    input:
        studies=session.study_files,
        coding=ancient(work_files.CODING),
    output:
        manifest=work_files.BATCHES / "{batch}.{fingerprint}.{attempt}.json",
    log:
        work_files.log("analyse/{batch}.{fingerprint}.{attempt}"),
    wildcard_constraints:
        batch=r"[\w-]+",
    threads: needs.threads
    resources:
        mem_mb=needs.study_memory,
        runtime=needs.study_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.analyse(wildcards.batch, input.coding, output.manifest, threads, log_file)


rule merge:
    """Gather the results of all studies into tables, and into an index for the later steps."""
    input:
        session.asks_for("merge"),
        manifests=session.manifests(),
        coding=work_files.CODING,
        stamp=session.stamp("coding"),
    output:
        effects=report(str(paths.EFFECTS), category="Tables"),
        status=report(str(paths.STATUS), category="Tables"),
        flow=report(str(paths.FLOW), category="Tables"),
        descriptives=report(str(paths.DESCRIPTIVES), category="Tables"),
        provenance=paths.PROVENANCE,
        analyses=work_files.INDEX,
        failures=work_files.FAILURES,
        stamp=session.stamp("merge"),
    log:
        work_files.log("merge"),
    threads: needs.threads
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.merge(input.coding, output.analyses, threads, log_file)
