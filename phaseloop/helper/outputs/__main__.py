from phaseloop.system.spawning import read_brief

if __name__ == "__main__":
    brief = read_brief()  # before the slow imports, because the helper waits for this
    from phaseloop.helper.outputs.process import run

    run(brief)
