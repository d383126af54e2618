rule pool:
    """Pool each effect across the studies, and write all tables as one spreadsheet too."""
    input:
        analyses=work_files.INDEX,
        user_files=session.user_files("pool"),
        trigger=session.trigger("pool"),
    output:
        tables=[report(table, category="Meta-analysis") for table in paths.META_TABLES],
        spreadsheet=report(paths.SPREADSHEET, category="Tables"),
        stamp=work_files.stamp("pool"),
    log:
        work_files.log("pool"),
    params:
        code=session.code,
        settings=session.settings["pool"],
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("pool", output, log) as log_file:
            steps.write("pool", input.analyses, log_file)


rule render_html:
    """Write the HTML report, with a page per study, the figures and the summary text."""
    input:
        analyses=work_files.INDEX,
        user_files=session.user_files("html"),
        trigger=session.trigger("html"),
    output:
        page=report(paths.HTML_REPORT, category="Reports"),
        summary=report(paths.SUMMARY, category="Reports"),
        stamp=work_files.stamp("html"),
    log:
        work_files.log("html"),
    params:
        code=session.code,
        settings=session.settings["html"],
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("html", output, log) as log_file:
            steps.write("html", input.analyses, log_file)


rule render_pdf:
    """Write the PDF report."""
    input:
        analyses=work_files.INDEX,
        user_files=session.user_files("pdf"),
        trigger=session.trigger("pdf"),
    output:
        document=report(paths.PDF_REPORT, category="Reports"),
        stamp=work_files.stamp("pdf"),
    log:
        work_files.log("pdf"),
    params:
        code=session.code,
        settings=session.settings["pdf"],
    priority: 1
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("pdf", output, log) as log_file:
            steps.write("pdf", input.analyses, log_file)


rule render_docx:
    """Write the main report for Word."""
    input:
        analyses=work_files.INDEX,
        user_files=session.user_files("docx"),
        trigger=session.trigger("docx"),
    output:
        document=report(paths.DOCX_REPORT, category="Reports"),
        stamp=work_files.stamp("docx"),
    log:
        work_files.log("docx"),
    params:
        code=session.code,
        settings=session.settings["docx"],
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("docx", output, log) as log_file:
            steps.write("docx", input.analyses, log_file)


rule verdict:
    """Put the main results and what needs attention in a few lines, to end each run with."""
    input:
        analyses=work_files.INDEX,
        user_files=session.user_files("verdict"),
        trigger=session.trigger("verdict"),
    output:
        findings=work_files.FINDINGS,
        stamp=work_files.stamp("verdict"),
    log:
        work_files.log("verdict"),
    params:
        code=session.code,
        settings=session.settings["verdict"],
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step("verdict", output, log) as log_file:
            steps.sum_up(input.analyses, output.findings, log_file)
