# Dimopoulos and others, tables 1 to 4: CRFs and monophones at a fixed rate, on box features and by each selector.

paper_vfr() { PAPER_ROWS=true VFR_TABLES=true method_vfr mono; }
