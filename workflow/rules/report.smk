rule pool:
    """Pool each effect across the studies, and write all tables as one spreadsheet too."""
    input:
        session.asks_for("pool"),
        analyses=work_files.INDEX,
        stamp=session.stamp("merge"),
    output:
        tables=[report(str(table), category="Meta-analysis") for table in paths.META_TABLES],
        spreadsheet=report(str(paths.SPREADSHEET), category="Tables"),
        stamp=session.stamp("pool"),
    log:
        work_files.log("pool"),
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.write("pool", input.analyses, log_file)


rule render_html:
    """Write the HTML report, with a page per study, the figures and the summary text."""
    input:
        session.asks_for("html"),
        analyses=work_files.INDEX,
        stamp=session.stamp("merge"),
    output:
        page=report(str(paths.HTML_REPORT), category="Reports"),
        summary=report(str(paths.SUMMARY), category="Reports"),
        stamp=session.stamp("html"),
    log:
        work_files.log("html"),
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.write("html", input.analyses, log_file)


rule render_pdf:
    """Write the PDF report."""
    input:
        session.asks_for("pdf"),
        analyses=work_files.INDEX,
        stamp=session.stamp("merge"),
    output:
        document=report(str(paths.PDF_REPORT), category="Reports"),
        stamp=session.stamp("pdf"),
    log:
        work_files.log("pdf"),
    priority: 1
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.write("pdf", input.analyses, log_file)


rule render_docx:
    """Write the main report for Word."""
    input:
        session.asks_for("docx"),
        analyses=work_files.INDEX,
        stamp=session.stamp("merge"),
    output:
        document=report(str(paths.DOCX_REPORT), category="Reports"),
        stamp=session.stamp("docx"),
    log:
        work_files.log("docx"),
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.write("docx", input.analyses, log_file)


rule verdict:
    """Put the main results and what needs attention in a few lines, to end each run with."""
    input:
        session.asks_for("verdict"),
        analyses=work_files.INDEX,
        stamp=session.stamp("merge"),
    output:
        findings=work_files.FINDINGS,
        stamp=session.stamp("verdict"),
    log:
        work_files.log("verdict"),
    resources:
        mem_mb=needs.table_memory,
        runtime=needs.table_minutes,
    run:
        with session.step(output, log) as log_file:
            steps.sum_up(input.analyses, output.findings, log_file)
